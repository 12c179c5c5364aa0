"""Checks that files of a Kaldi system were made for each other."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from qbkaldi.formats.kaldi.keyed import read_symbols
from qbkaldi.formats.kaldi.trees import count_pdfs
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.context import PDF_CLASS, DecisionTree, Node, Question, Switch
from qbkaldi.model.errors import InputError
from qbkaldi.model.hmms import HmmSet
from qbkaldi.model.system import System

PHONES_KEY = "kaldi.phone-names"  # in a model's metadata
_Choices = tuple[frozenset[int], frozenset[int]]  # phones, and pdf classes
_OTHER_LANG = (
    "Use the lang folder with which the model was trained, one with the same phones, "
    "or a plain dictionary."
)


def same_labels(first: HmmSet, second: HmmSet) -> bool:
    """Whether every label means the same in both."""
    return np.array_equal(first.states, second.states) and np.array_equal(
        first.label_targets, second.label_targets
    )


def same_shape(first: AcousticModel, second: AcousticModel) -> bool:
    """Whether the two have one dimension, and the same pdfs and labels."""
    if first.dim != second.dim or first.mixtures.n_pdfs != second.mixtures.n_pdfs:
        return False
    return same_labels(first.hmms, second.hmms)


def check_adapted_model(model: AcousticModel, system: System, path: Path) -> None:
    if not same_shape(model, system.model):
        problem = f"has other states or another dimension than {system.source}."
        raise InputError(path, problem, "Name the system from which it was made.")


def _choices_by_pdf(tree: DecisionTree, everything: _Choices) -> dict[int, list[_Choices]]:
    """The central phones and pdf classes that can reach each leaf."""
    found: dict[int, list[_Choices]] = {}
    pending: list[tuple[Node, frozenset[int], frozenset[int]]] = [(tree.root, *everything)]
    while pending:
        node, phones, classes = pending.pop()
        if isinstance(node, Question | Switch):
            values = phones if node.key == tree.centre else classes
            if isinstance(node, Question):
                branches = [(node.yes, values & node.values), (node.no, values - node.values)]
            else:
                branches = [(child, values & {value}) for value, child in enumerate(node.children)]
            for child, kept in branches:
                kept_phones = kept if node.key == tree.centre else phones
                kept_classes = kept if node.key == PDF_CLASS else classes
                pending.append((child, kept_phones, kept_classes))
        elif node is not None:
            found.setdefault(node, []).append((phones, classes))
    return found


def check_tree(tree: DecisionTree, model: AcousticModel, tree_path: Path, model_path: Path) -> None:
    cure = (
        "The two files come from different systems; use the tree with which the model was trained."
    )
    hmms = model.hmms
    n_pdfs = count_pdfs(tree)
    if n_pdfs != model.mixtures.n_pdfs:
        raise InputError(
            tree_path, f"has {n_pdfs} pdfs; {model_path} has {model.mixtures.n_pdfs}.", cure
        )

    needed = set()
    for phone, state, forward_pdf, loop_pdf in hmms.states.tolist():
        classes = hmms.topologies[phone][state]
        needed |= {
            (phone, classes.forward_class, forward_pdf),
            (phone, classes.loop_class, loop_pdf),
        }
    all_classes = frozenset(pdf_class or 0 for _, pdf_class, _ in needed)
    choices = _choices_by_pdf(tree, (frozenset(hmms.topologies), all_classes))
    for phone, pdf_class, pdf in needed:
        if not any(
            phone in phones and pdf_class in classes for phones, classes in choices.get(pdf, ())
        ):
            problem = (
                f"never gives pdf {pdf} to pdf class {pdf_class} of phone {phone}, "
                f"as {model_path} does."
            )
            raise InputError(tree_path, problem, cure)


def check_same_phones(
    names: Mapping[int, str], expected: Mapping[int, str], path: Path, expected_path: Path
) -> None:
    for phone in sorted({*names, *expected}):
        if names.get(phone) != expected.get(phone):
            here = names.get(phone, "missing")
            there = expected.get(phone, "missing")
            raise InputError(
                path, f"phone {phone} is {here} here, but {there} in {expected_path}.", _OTHER_LANG
            )


def check_phone_numbers(folder: Path, model: AcousticModel, cure: str) -> None:
    """Systems of the same shape can number their phones differently, and only
    `phones.txt` shows that.
    """
    path = folder / "phones.txt"
    names = model.metadata.get(PHONES_KEY)
    if not names or not path.is_file():
        return
    numbers = {name: phone for phone, name in names.items()}
    for phone, name in read_symbols(path).items():
        if numbers.get(name, phone) != phone:
            raise InputError(
                path, f"{name} is phone {phone} here, but {numbers[name]} in the model.", cure
            )


def check_phones(names: Mapping[int, str], hmms: HmmSet, path: Path, model_path: Path) -> None:
    if odd := names.keys() ^ hmms.topologies.keys():
        problem = (
            f"has {len(names)} phones, and {model_path} {len(hmms.topologies)}; "
            f"only one has phone {min(odd)}."
        )
        raise InputError(path, problem, _OTHER_LANG)
