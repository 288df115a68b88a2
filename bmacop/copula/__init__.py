"""The Gaussian copula: dependence between variables, stations and lead times."""

from bmacop.copula.dependence import Dependence, estimate
from bmacop.copula.latent import latent_scores
from bmacop.copula.sampling import COHERENCES, Coherence, draw, draw_alternatives
from bmacop.copula.templates import schaake_template

__all__ = [
    "COHERENCES",
    "Coherence",
    "Dependence",
    "draw",
    "draw_alternatives",
    "estimate",
    "latent_scores",
    "schaake_template",
]
