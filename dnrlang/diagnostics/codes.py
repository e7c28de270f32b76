"""Every diagnostic code, with the text that `dnrc explain` and the reference show."""

from enum import Enum
from typing import Literal

Severity = Literal["error", "warning", "note"]


class Code(Enum):
    """100s: text and syntax. 200s: settings. 300s: networks. 400s: size and price.

    In each hundred, 1-49 are errors, 50-79 warnings and 80-99 notes.
    """

    UNREADABLE_FILE = 101, "The file is missing, is no ordinary file, or may not be read."
    FILE_TOO_LARGE = 102, "A spec may have 256 kB, a network 64 MB, and a profile 1,000,000 rows."
    NOT_TEXT = 103, "The file is binary. UTF-8, UTF-16, UTF-32 and Windows-1252 are read."
    SYNTAX = 104, "A statement is `key = value` or `block { ... }`, ended by a newline or comma."
    NESTED_TOO_DEEPLY = 105, "Brackets, and files that `use` one another, may nest 16 deep."
    UNKNOWN_VERSION = 106, "`dnr N` names a language version that this release does not have."

    UNKNOWN_SETTING = 201, "No setting has this name. `dnrc explain` lists them."
    SET_TWICE = 202, "One file gives one key twice. Only a file that `use`s another may override."
    WRONG_TYPE = 203, "The value is not of the kind that the setting takes."
    WRONG_UNIT = 204, "The unit is missing, unknown, or measures something else."
    OUT_OF_RANGE = 205, "The number lies outside what the setting allows."
    UNKNOWN_NAME = 206, "The word or function is not among the setting's choices."
    WRONG_ARGUMENTS = 207, "A call lacks an argument, repeats one, or has one that is unknown."
    NO_NETWORK = 208, "Every spec needs `network = case(...)` or `network = file(...)`."
    USE_NOT_FOUND = 209, "`use` takes a preset (`std/...`) or a path relative to the using file."
    USE_CYCLE = 210, "Files `use` one another in a circle."
    TOO_MANY = 211, "A list may have 100,000 items, a sweep 1,000 points and a spec 10,000 trials."
    CONTRADICTION = 212, "Values that are each allowed do not fit together."
    UNKNOWN_PLUGIN = 213, "No installed package, and no `--plugin FILE.py`, gives this plug-in."
    IDLE_GENERATOR = 250, "A Pauli word with an even number of Y moves nothing at first order."

    UNKNOWN_CASE = 301, "No shipped network has this name. `dnrc cases` lists them."
    MALFORMED_NETWORK = 302, "The network file does not follow its format."
    DUPLICATE_ID = 303, "Two buses, or two branches, share a name."
    UNKNOWN_BUS = 304, "A branch, source or load names a bus that the network does not have."
    IMPOSSIBLE_VALUE = 305, "A figure is no finite number, or no real network could have it."
    ISLAND = 306, "Some buses reach no source, even with every switch closed."
    UNSUPPORTED = 307, "The file's format is not read, or it holds something that is not modelled."
    UNSAFE_MODEL = 308, "A model is data: it may not write a file, start a program or load code."
    BAD_REDIRECT = 309, "An OpenDSS `Redirect` or `Compile` names a missing file or forms a circle."
    REJECTED_BY_OPENDSS = 310, "The OpenDSS engine refuses this line; the message is its own."
    UNKNOWN_SWITCH = 311, "The network has no switch or line with this id."
    FIXED_TIE = 312, "`fixed` holds branches closed, so it cannot name one that starts open."
    STAGES_NOT_TIES = 313, "`stages` must list each tie of the start exactly once."
    START_NOT_RADIAL = 314, "`open` must leave no loop, and no bus or phase without supply."
    UNBREAKABLE_LOOP = 315, "No switch lies on this loop, so no configuration is radial."
    NOTHING_TO_RECONFIGURE = 316, "The network has just one radial configuration."
    NO_CONVERGENCE = 317, "A power flow that the plan depends on has no solution."
    NO_DATA_FOR_MEASURE = 318, "The spec asks for a measure whose data the network and spec lack."
    TABLE_DOES_NOT_SAY = 320, "The table leaves a meaning, a unit or a figure open: give it."
    NO_RATINGS = 350, "`limits.loading` can only hold where the network gives branch ratings."
    TIE_REVERSES_PHASES = 351, "Closing this tie would make motors run backwards, so it stays open."
    NOT_THE_MODELS_MOMENT = 352, "The model solves at a time of day; dnrlang solves its snapshot."
    START_CORRECTED = 353, "`open` would move a switch that may not move, so the start differs."
    NO_FAILURE_RATE = 354, "These lines have no failure rate, so they count as never failing."
    MEASURE_CANNOT_CHANGE = 355, "No switching can change this measure on this network."
    ELECTRICAL_DATA_UNUSED = 360, "A column or key that looks electrical has no part in the result."
    LEFT_OUT = 380, "Part of the file has no bearing on the result and is passed over."
    START_CHOSEN = 381, "The network is not radial as given, so a radial start was chosen for it."
    CASE_CAVEAT = 382, "The network's data comes with a caveat."
    ODD_BUT_SOLVED = 383, "The model has data that looks wrong, and its own engine solves it."
    HELD_AS_GIVEN = 384, "These branches stay as the file has them."
    LOADS_NOT_SCALED = 385, "The model exempts some loads from every load level."
    STANDING_BREACH = 386, "The start breaks a limit in a place that no switching can relieve."
    TABLE_UNDERSTOOD = 390, "How the columns were understood, and which were not used."
    TABLE_COMPLETED = 391, "The tables do not say this, so the usual convention was taken."

    REGISTER_TOO_LARGE = 401, "The simulator cannot hold this register. Use windows or `fixed`."
    TOO_MANY_QUBITS = 402, "The register, or `window.max_qubits`, exceeds the target's qubits."
    OVER_MAX_COST = 403, "The price of the whole spec, seeds and sweep included, passes `max_cost`."
    NO_MAX_COST = 404, "A spec for a QPU must say how much it may spend."
    UNKNOWN_TARGET = 405, "No machine, fake device or noise model has this name."
    SHOTS_OUT_OF_RANGE = 406, "An IonQ job takes 1 to 1,000,000 shots."
    UNKNOWN_NOISE_RATES = 407, "This noise model's rates are not published, so give them."
    TOO_LARGE_TO_ENUMERATE = 408, "`exhaustive` solves at most 1,000,000 configurations."
    TIE_TOO_WIDE = 409, "One tie alone needs more qubits than a window may have."
    CANNOT_PROVE = 410, "`prove` gives no bound where it cannot be sure that the bound holds."
    SEARCH_CANNOT_SERVE = 411, "This search works only for some objectives, and not for this one."
    NO_CIRCUIT = 412, "`qite.ansatz = ideal` is sampled classically, so no machine can run it."
    MODEL_TOO_LARGE = 413, "The surrogate, or the solve for the angles, is too large to work out."
    PLUGIN_NOT_PRICED = 414, "The ansatz plug-in fails on a trial Hamiltonian, so it has no price."
    MANY_PAID_TRIALS = 450, "Each seed and each point of a sweep is paid for in full on a QPU."
    FIDELITY_NEAR_ZERO = 451, "Fewer than 5% of the shots are expected to be free of gate errors."
    TOO_FEW_SHOTS = 452, "A round cannot find more candidates than it has shots."
    BUDGET_BEYOND_NETWORK = 453, "The budget asks for more labels than there are configurations."
    EXPECTATION_CANNOT_HOLD = 454, "The plan already shows that this `expect` will fail."
    TWIN_PAID_TRIALS = 455, "These trials are one experiment, and a QPU would run each of them."
    PAID_AFTER_PROOF = 456, "Circuits are bought after a search that proves the optimum."
    USELESS_SHOTS = 457, "With this value the shots find nothing new, or ignore the surrogate."
    PLUGIN_NOT_SIZED = 458, "The ansatz plug-in fails on a trial Hamiltonian, and may in the run."
    DEBIASING_IGNORED = 460, "IonQ debiases only jobs of 500 shots or more."
    BEYOND_IONQ_CAP = 461, "A job passes one of the caps that IonQ publishes, and may be refused."
    WIDTHS_BOUNDED = 480, "The forward pass was cut short. Wider stages only add aliases."
    METHOD_CHOSEN = 481, "The spec names no method, so one is chosen for this large network."
    LEAN_WOULD_HELP = 482, "Most shots will have a gate error, and the lean ansatz has fewer gates."
    SETTING_UNUSED = 483, "The spec gives a setting that its other choices leave without effect."
    TWIN_TRIALS = 484, "These trials differ only in settings that have no effect on them."

    def __init__(self, number: int, explanation: str) -> None:
        self.id = f"DNR{number}"
        self.explanation = explanation
        rest = number % 100
        self.severity: Severity = "error" if rest < 50 else "warning" if rest < 80 else "note"

    @property
    def title(self) -> str:
        return self.name.lower().replace("_", " ")
