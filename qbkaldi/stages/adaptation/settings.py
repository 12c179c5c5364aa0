"""The options of `adapt` that say how speech is fed to the methods, and what is written."""

from dataclasses import dataclass

from qbkaldi.methods.fit.screen import FitSettings
from qbkaldi.model.settings import setting


@dataclass(frozen=True, kw_only=True)
class AdaptSettings(FitSettings):
    pool: bool = setting(False, "adapt one system to all of DATA, not one to each speaker")
    batch_size: int = setting(
        0, "utterances in an update: 1 is on-line, 0 is all of a speaker's at once", low=0
    )
    refresh: float = setting(
        1.0, "what the speech in --state goes on counting as (theta)", low=0.001, high=1
    )
    write_models: bool = setting(
        True, "write models/; `qbkaldi stream-models` can make them from the states instead"
    )
    write_state: bool = setting(True, "write state/, from which a later run can go on")
    write_hyperparameters: bool = setting(
        False, "write hyperparameters/, the belief of qb in the 1996 report's form"
    )
    write_posteriors: bool = setting(
        False, "write posteriors/, the recogniser's, for `stream-models --held-out`"
    )
    measure: bool = setting(True, "measure each speaker's gain, and write report.html")
