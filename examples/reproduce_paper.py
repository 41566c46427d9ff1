"""Run the synthetic experiment of Li, Fujimaki and Miao: Tables 1 and 2, Figures 2 and 3.

python examples/reproduce_paper.py [--trials 10] [--figure paper.png]
"""

import argparse
import warnings

import numpy as np
from matplotlib.figure import Figure

from fhmmsep import FactorialHMM

SIZES, FEATURES, NOISE_VARIANCE = (2, 2, 3), 3, 0.4
START = {"search": False, "max_chains": 3, "max_states": 10}
# Arguments, then the published state counts and training and test log-likelihoods.
METHODS = {
    "RFAB": ({"method": "rfab", **START}, "1.9, 3.0, 4.8", -10937, -12416),
    "FAB": ({"method": "fab", **START}, "1.4, 2.2, 4.0", -11848, -13647),
    "VB": ({"method": "vb", **START}, "3.2, 4.7, 6.3", -11239, -14430),
    "iFHMM/4": ({"method": "ifhmm", "start_chains": 4}, "4.4", -12256, -14376),
    "iFHMM/7": ({"method": "ifhmm", "start_chains": 7}, "7.3", -13471, -14687),
    "iFHMM/10": ({"method": "ifhmm", "start_chains": 10}, "9.5", -13949, -15116),
    "iFHMM/15": ({"method": "ifhmm", "start_chains": 15}, "13.6", -15514, -16895),
    "RFAB with search": ({}, "", "", ""),
    "true model": (None, "", "", ""),
}


def true_model(rng):
    """The paper gives only the noise: the other parameters were drawn at random."""
    return FactorialHMM.from_parameters(
        weights=[rng.normal(0, 2, (FEATURES, k)) for k in SIZES],
        covariance=np.full(FEATURES, NOISE_VARIANCE),
        startprob=[rng.dirichlet(np.full(k, 2)) for k in SIZES],
        transmat=[rng.dirichlet(np.full(k, 2), k) for k in SIZES],
    )


def trial(seed, frames, iterations):
    """For each method: its model, and that model's score on the training and the test data."""
    rng = np.random.default_rng(seed)
    truth = true_model(rng)
    train, test = (truth.sample(frames, random_state=rng)[0] for _ in range(2))
    results = {}
    for name, (arguments, *_) in METHODS.items():
        model = truth
        if arguments is not None:
            model = FactorialHMM(**arguments, max_iter=iterations, random_state=seed).fit(train)
        results[name] = model, model.score(train), model.score(test)
    return results


def counts(model):
    """The sampler's chains; for the rest the sorted states, a lost chain counting as one."""
    if model.method == "ifhmm":
        return [len(model.n_states_)]
    return sorted([*model.n_states_, 1, 1, 1], reverse=True)[:3][::-1]


def mean_and_spread(rows, digits):
    pairs = zip(np.mean(rows, axis=0), np.std(rows, axis=0), strict=True)
    return [f"{mean:.{digits}f} ({spread:.{digits}f})" for mean, spread in pairs]


def print_tables(trials):
    print("Table 1. States of each chain (iFHMM: chains), mean and standard deviation\n")
    print("| method | here | published |\n|---|---|---|")
    for name, (_, published, *_) in METHODS.items():
        cells = mean_and_spread([counts(results[name][0]) for results in trials], 1)
        print(f"| {name} | {', '.join(cells)} | {published} |")
    print("\nTable 2. Log-likelihood, mean and standard deviation\n")
    print("| method | training | test | published training | published test |")
    print("|---|---|---|---|---|")
    for name, (*_, published_train, published_test) in METHODS.items():
        train, test = mean_and_spread([results[name][1:] for results in trials], 0)
        print(f"| {name} | {train} | {test} | {published_train} | {published_test} |")


def draw(results, path):
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    states, scores = figure.subplots(1, 2)
    for name in ("RFAB", "FAB", "VB", "RFAB with search", "iFHMM/4", "iFHMM/15"):
        history = results[name][0].history_
        iterations = [step["iteration"] + 1 for step in history]
        states.plot(iterations, [sum(step["n_states"]) for step in history], label=name)
        scores.plot(iterations, [step["log_likelihood"] for step in history])
    _, true_score, _ = results["true model"]
    states.axhline(sum(SIZES), color="black", linestyle=":", label="true model")
    scores.axhline(true_score, color="black", linestyle=":")
    states.set(title="Figure 2. States of all chains", xlabel="iteration", xscale="log")
    scores.set(title="Figure 3. Training log-likelihood", xlabel="iteration", xscale="log")
    scores.set_ylim(1.5 * true_score, 0.97 * true_score)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--frames", type=int, default=2000)
    parser.add_argument("--iterations", type=int, default=1000)
    parser.add_argument("--figure", default="paper.png", help="drawn from the first trial")
    args = parser.parse_args()
    # The paper stops at its cap too, and the largest of the sampler's models are scored by a bound.
    warnings.filterwarnings("ignore", "the fit has not converged|this score is a lower bound")
    trials = [trial(seed, args.frames, args.iterations) for seed in range(args.trials)]
    print_tables(trials)
    draw(trials[0], args.figure)


if __name__ == "__main__":
    main()
