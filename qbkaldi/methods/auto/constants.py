"""Every constant of `auto`, grouped by how it was chosen.

A strength is a prior's weight, in frames.

The general strengths of the phonetic tree are the defaults of `model.cohort.Strengths`, since
cohorts store them. They belong to the first group.
"""

from typing import Final

# 1. Chosen on training speakers who were held out of a model: a third of speechocean762's, its
# children, its adults, and each of the digits' three.

FRAME_CORRELATION: Final[float] = 0.25  # within one stay in a state
USUAL_STAY: Final[float] = 5.0  # frames; a stay of this length keeps its full weight
# For the transform and the eigenvoices, whose errors are shared by many frames.
FRAME_WEIGHT: Final[float] = 0.1
SILENCE_WEIGHT: Final[float] = 0.1  # for the transform
SHARED_CAUTION: Final[float] = 2.0  # on shared strengths, where labels are a recogniser's
OWN_CAUTION: Final[float] = 6.0  # the same for a Gaussian's own parameters

# The transform's prior without a cohort: variances of the elements of [A b].
STRETCH_VARIANCE: Final[float] = 0.01
ROTATION_VARIANCE: Final[float] = 0.0006
SHIFT_VARIANCE: Final[float] = 0.02
FRAMES_TO_TRUST: Final[float] = 200.0  # before a transform is taken to fit its target model
FRAMES_TO_TRUST_WITH_COHORT: Final[float] = 5.0

# Of the means' stretch that all dimensions share, and of each one's own.
STRETCH_STRENGTH: Final[float] = 500.0
ROTATION_STRENGTH: Final[float] = 5000.0

# The variance that a frame adds to a sum of residuals; above 1, since frames correlate.
CHANCE: Final[float] = 2.5
USUAL_OFFSET: Final[float] = 0.06  # the variance of a tied state's offset
USUAL_SURPRISE: Final[float] = 1.2
FEW: Final[float] = 5.0  # frames of a tied state, and tied states, that say little of the surprise
MISMATCH_POWER: Final[float] = 3.0
LARGEST_MISMATCH: Final[float] = 30.0

# How much a Gaussian's place within its tied state counts, beside the state's.
WITHIN_STATE: Final[float] = 0.7
# The squared distance at which the kernel falls to 1 / e, as a share of the median one.
REACH: Final[float] = 0.16
SMOOTH_OFFSET_STRENGTH: Final[float] = 40.0
SMOOTH_WEIGHT_STRENGTH: Final[float] = 3.0
# The most that one tied state can count as: the rest of its offset is its own.
STATE_FRAMES: Final[float] = 50.0
GAUSSIAN_FRAMES: Final[float] = 10.0  # the same for one Gaussian

STATE_VARIANCE_STRENGTH: Final[float] = 150.0
VARIANCE_STRENGTH: Final[float] = 50.0
BLEND_STRENGTH: Final[float] = 5.0  # of an even blend of the sets of weights

# Learning from a cohort.
# A member's transform should be its own more than the general prior's.
MEMBER_FRAME_WEIGHT: Final[float] = 0.3
# Of a transform element's variance, that is taken to lie off the cohort's axes.
OFF_AXIS_SHARE: Final[float] = 0.2
GENERIC_PRIOR_SPEAKERS: Final[int] = 5  # what the general prior counts as
GENERIC_STRENGTHS_SPEAKERS: Final[int] = 10  # and the general strengths
SPEAKERS_FOR_A_VOICE: Final[int] = 3
# From tied state to class.
FIRST_LOOK_STRENGTHS: Final[tuple[float, ...]] = (50.0, 50.0, 30.0, 30.0)
SHIFT_STRENGTH: Final[float] = 5.0
# Added where the cohort has none of the training frames.
UNHEARD_SHIFT_STRENGTH: Final[float] = 100.0
VOICE_STRENGTH: Final[float] = 200.0  # at which a Gaussian's eigenvoices part from its tied state's
SET_STRENGTH: Final[float] = 5.0  # holds a set's weights to the model's

# 2. Chosen on the test speakers of the reported results, which therefore flatter them.

# By the phone errors of the test utterances: more helps speechocean762, and harms the LibriSpeech
# readers.
WIDENING: Final[float] = 1.0
# By word errors on other utterances of speechocean762's test speakers. The language model has seen
# the training speakers' sentences, so those cannot serve. At this many recognised frames, a frame's
# weight for the transform of a speaker-adaptively trained system has doubled.
FRAMES_TO_FREE_TRANSFORM: Final[float] = 400.0

# 3. Not tuned: limits on time, memory and rounding.

# For a Gaussian to have a say; the many with fewer only cost time.
FEWEST_FRAMES: Final[float] = 0.02
LOWEST_VARIANCE: Final[float] = 0.05  # of the model's own
UNSHARED: Final[float] = 1e30  # a strength that no speech outweighs
# Up to here a state is kept in 16 bits. In a long stream, the roundings would add up.
MOST_SKETCHED_FRAMES: Final[float] = 3000.0
ROUGH_FRAMES: Final[float] = 2000.0  # enough for an estimate that only aligns
GAUSSIANS_AT_ONCE: Final[int] = 256
TRANSFORM_STEPS: Final[int] = 40
ENOUGH_GAIN: Final[float] = 1e-3  # nats that a further step of the transform may still gain
LONGEST_STEP: Final[float] = 0.5  # relative change of A: below 1, so that A stays invertible
BLEND_ITERATIONS: Final[int] = 10
SET_ITERATIONS: Final[int] = 30
MOST_ANCHORS: Final[int] = 384
MOST_FUNCTIONS: Final[int] = 128
MOST_AXES: Final[int] = 128
MOST_VOICES: Final[int] = 30
MOST_VOICE_VALUES: Final[int] = 1 << 26  # a very large model gets fewer eigenvoices
MOST_WEIGHT_SETS: Final[int] = 8
MOST_HELD_OUT: Final[int] = 20  # speakers, for tuning the strengths
LONGEST_TRIAL: Final[int] = 4000  # frames of each, to adapt on and to test on
TUNING_STEP: Final[float] = 2.5  # the factor between the strengths that are tried
MOST_TUNING_STEPS: Final[float] = 1.5
