"""The technical terms of reports and briefs. docs/glossary.md lists the same ones."""

import re
from functools import cache
from typing import NamedTuple


class Term(NamedTuple):
    name: str
    pattern: str
    """How it is written in a sentence, as a regular expression."""
    meaning: str

    @property
    def anchor(self) -> str:
        return "term-" + re.sub(r"\W+", "-", self.name.lower())

    def search(self, text: str) -> re.Match[str] | None:
        return _compiled(self.pattern).search(text)


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    # A word that is joined to others is part of a name or a key, as in "mean_effort" or "priors.csv".
    return re.compile(rf"(?<![\w&#\[-])(?:{pattern})(?![\w\[\]]|\.\w)")


TERMS = (
    Term(
        "95% interval",
        "95% intervals?",
        "The range that holds the true value 19 times in 20, if the model is right.",
    ),
    Term("Abundance", "[Aa]bundance", "The number of animals in the population."),
    Term(
        "AIC",
        "AICc?s?",
        "Akaike's information criterion: a model's misfit plus a penalty for its size. Lower is better.",
    ),
    Term("Bias", "[Bb]ias(?:ed)?", "How far estimates are too high or too low, in the typical case."),
    Term("Bound", "[Bb]ounds?", "A limit that the analyst set, which an estimate may not pass."),
    Term(
        "Capture probability",
        "[Cc]apture probability",
        "The chance that an animal which is present is caught in one pass.",
    ),
    Term(
        "Carrying capacity",
        "[Cc]arrying capacity",
        "The number at which an unharvested population stops growing.",
    ),
    Term("Catchability", "[Cc]atchability", "The share of the population that one unit of effort catches."),
    Term(
        "Class",
        "[Cc]lass(?:es)?",
        "The animals of one age or stage, and of one sex if the sexes are kept apart.",
    ),
    Term("Cohort", "[Cc]ohorts?", "The animals born in one year."),
    Term("Convergence", "[Cc]onverge(?:d|nce)?", "The search for the best fit has reached it."),
    Term("Coverage", "[Cc]overage", "How often an interval holds the true value, in simulations."),
    Term(
        "CV",
        "CVs?",
        "Coefficient of variation: the standard error as a share of the estimate. At 25%, the truth may be "
        "about 40% lower or 60% higher.",
    ),
    Term(
        "Density dependence",
        "[Dd]ensity[ -]dependen(?:ce|t)",
        "Survival or breeding falls as the population grows.",
    ),
    Term("Draw", "draws", "One simulated set of values. Many draws together show the uncertainty."),
    Term(
        "Drift",
        "[Dd]rift(?:s|ed)?",
        "A slow, lasting change over the years, as from better gear or new rules.",
    ),
    Term(
        "Effective draws", "[Ee]ffective draws", "The number of independent draws that an MCMC run is worth."
    ),
    Term(
        "Effort",
        "[Ee]ffort",
        "How much hunting, trapping or fishing there was, such as hunter-days or trap-nights.",
    ),
    Term(
        "Elasticity",
        "[Ee]lasticit(?:y|ies)",
        "The percentage change in the growth rate when another rate changes by 1%.",
    ),
    Term("Estimator", "[Ee]stimators?", "A method of estimating abundance from the data."),
    Term("Fecundity", "[Ff]ecundity", "Young for each breeding animal in a year."),
    Term("Harvest rate", "[Hh]arvest rates?", "The share of the animals present that is harvested."),
    Term(
        "Hazard",
        "[Hh]azards?",
        "The instantaneous rate of death from one cause. Fisheries call that of harvest F.",
    ),
    Term(
        "Hindcast",
        "[Hh]indcasts?",
        "Fitting without the last years of the surveys, to see how well the model predicts them.",
    ),
    Term(
        "Likelihood",
        "(?:[Ll]og-)?[Ll]ikelihood",
        "How probable the data are under a model. Higher is a better fit.",
    ),
    Term(
        "MASE",
        "MASE",
        "Mean absolute scaled error: the error of predictions over that of repeating the last value seen.",
    ),
    Term(
        "MCMC",
        "MCMC",
        "Markov chain Monte Carlo: fitting by drawing many sets of values that agree with the data.",
    ),
    Term("Median", "[Mm]edians?", "The middle value: half are above it and half below."),
    Term(
        "Mohn's rho",
        "Mohn(?:'|&#39;)s rho",
        "The average share by which a last year's estimate differs from what later data say of that year.",
    ),
    Term(
        "Monte Carlo error",
        "Monte Carlo (?:standard )?errors?",
        "The error that comes from running only so many simulations.",
    ),
    Term(
        "Natural survival", "[Nn]atural survival", "The share that would live through a year with no harvest."
    ),
    Term("Optimiser", "[Oo]ptimisers?", "The routine that searches for the best fit."),
    Term(
        "p-value",
        "[Pp]-values?",
        "How often chance alone would give a pattern this strong. A small one suggests that it is real.",
    ),
    Term("Posterior", "[Pp]osteriors?", "What is known of a value from the data and the prior together."),
    Term("Prior", "[Pp]riors?", "What was taken to be plausible for a value before these data were used."),
    Term("R-hat", "R-hat", "How well separate MCMC chains agree. It should be at most 1.01."),
    Term("Random effect", "[Rr]andom effects?", "Variation among years, ages or areas about a shared mean."),
    Term("Recruits", "[Rr]ecruit(?:s|ment)", "The animals that enter the youngest class in a year."),
    Term("Replicate", "[Rr]eplicates?", "One simulated data set, and its fit."),
    Term(
        "Residual",
        "[Rr]esiduals?",
        "How far an observation is from what the model expects. Most should lie between −2 and 2.",
    ),
    Term(
        "Retrospective",
        "[Rr]etrospective",
        "Fitting again without the last years, to see how the estimates get revised.",
    ),
    Term("RMSE", "RMSE", "Root mean squared error: the typical size of an error."),
    Term(
        "SD",
        "SDs?|[Ss]tandard deviations?",
        "Standard deviation: the typical distance of values from their mean.",
    ),
    Term("Standard error", "SEs?|[Ss]tandard errors?", "SE: the typical size of an estimate's error."),
    Term(
        "Telemetry",
        "[Tt]elemetry",
        "Following animals with radio or GPS collars, so that their fates are known.",
    ),
    Term(
        "Vulnerability",
        "[Vv]ulnerability",
        "How easily an animal is taken with the same effort. Fisheries call it catchability.",
    ),
)


def terms_in(text: str) -> list[Term]:
    """In the order in which they first appear."""
    starts = {term: match.start() for term in TERMS if (match := term.search(text))}
    return sorted(starts, key=starts.__getitem__)
