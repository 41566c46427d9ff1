"""Draw frames from a known factorial HMM, and recover its structure from them alone."""

import numpy as np

import fhmmsep

two_states = [[0.95, 0.05], [0.1, 0.9]]
three_states = 0.85 * np.eye(3) + 0.05
truth = fhmmsep.FactorialHMM.from_parameters(
    weights=[[[0, 3], [0, 0], [0, 1]], [[0, 0, 1], [0, 2, -2], [0, 1, 2]]],  # (features, states)
    covariance=[0.1, 0.1, 0.1],
    startprob=[[0.5, 0.5], [1, 0, 0]],
    transmat=[two_states, three_states],
)
X, _ = truth.sample(1000, random_state=0)
held_out, _ = truth.sample(1000, random_state=1)

model = fhmmsep.FactorialHMM(random_state=0).fit(X)

print("states of each chain:", sorted(model.n_states_))
print(f"held-out log-likelihood: {model.score(held_out):.0f}; true {truth.score(held_out):.0f}")
residual = X - model.background_ - model.decompose(X).sum(axis=0)
print("variance left in each feature:", residual.var(axis=0).round(2))
