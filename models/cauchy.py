"""Independent Cauchy observations with location ``mu`` and scale ``sigma``."""

import jax
from jax.scipy.stats import cauchy

import tangent as tg

model = tg.Model(
    lambda y, theta: cauchy.logpdf(y, theta["mu"], theta["sigma"]),
    lambda y, theta: (y - theta["mu"]) / theta["sigma"],
    params={"mu": tg.real(), "sigma": tg.positive()},
    sample=lambda key, theta, n: theta["mu"] + theta["sigma"] * jax.random.cauchy(key, (n,)),
)
