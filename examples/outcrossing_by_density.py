"""Does outcrossing rise with plant density? Fits logit t = a + b x density with optax."""

import jax
import numpy as np
import optax
import polars as pl

import jaxpop
from jaxpop.stats.mating import Parameters, log_likelihood

jax.config.update("jax_enable_x64", True)
families = jaxpop.read_families("examples/simulated_stand.csv")
density_of = dict(pl.read_csv("examples/simulated_stand_density.csv").rows())
density = np.array([density_of[mother] for mother in families.names])
progeny = families.to_progeny(t_by="family")
progeny = progeny._replace(candidates=progeny.mothers[:, :, None])  # quick, as all are scored
present = np.arange(progeny.n_alleles.max()) < progeny.n_alleles[:, None]


def loss(x):  # a, b, the logit of the mothers' F, and log ratios to each locus's first allele
    logits = jax.numpy.zeros(present.shape).at[:, 1:].set(x[3:].reshape(len(present), -1))
    freqs = jax.nn.softmax(logits, where=present)
    t, maternal_f = jax.nn.sigmoid(x[0] + x[1] * density), jax.nn.sigmoid(x[2])
    padding = (logits**2 * ~present).sum()  # pins the ratios of alleles that a locus lacks
    return padding - log_likelihood(Parameters(t, freqs, freqs, maternal_f), progeny)


x, gradient = np.zeros(3 + present[:, 1:].size), jax.jit(jax.grad(loss))
optimiser = optax.adam(0.05)
state, update = optimiser.init(x), jax.jit(optimiser.update)
for _ in range(400):
    step, state = update(gradient(x), state)
    x = x + step
se = np.sqrt(np.diag(np.linalg.inv(jax.jit(jax.jacfwd(gradient))(x))))
print(f"a = {x[0]:.2f} ± {se[0]:.2f}, b = {x[1]:.2f} ± {se[1]:.2f}")
