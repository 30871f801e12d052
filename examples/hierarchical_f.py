"""Each pond's f, drawn from a common beta distribution: NumPyro on jaxpop's likelihood."""

import jax
import numpyro
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS

import jaxpop
from jaxpop.stats.inbreeding import log_likelihood

jax.config.update("jax_enable_x64", True)
snails = jaxpop.read("examples/simulated_snails.gen")
usable = (snails.loci["locus"] != "ms7").to_numpy()  # a null allele there would pass for f
counts = jax.tree.map(lambda array: array[usable], snails.counts())
seen = counts.alleles > 0  # (loci, populations, alleles)


def model():
    mean = numpyro.sample("mean", dist.Uniform(0, 1))
    size = numpyro.sample("size", dist.LogNormal(3, 1))
    with numpyro.plate("ponds", len(snails.populations)):
        f = numpyro.sample("f", dist.Beta(mean * size, (1 - mean) * size))
    # Normalised gamma variates are a flat Dirichlet, here over the alleles that a sample has.
    weights = seen * numpyro.sample("weights", dist.Exponential(1).expand(seen.shape))
    freqs = weights / weights.sum(-1, keepdims=True)
    numpyro.factor("genotypes", log_likelihood(f, freqs, counts).sum())


sampler = MCMC(NUTS(model), num_warmup=200, num_samples=400, progress_bar=False)
sampler.run(jax.random.key(0))
draws = jax.device_get(sampler.get_samples())
for name, f in zip(["mean", *snails.populations], [draws["mean"], *draws["f"].T], strict=True):
    print(f"{name:6} f = {f.mean():.3f} ± {f.std():.3f}")
