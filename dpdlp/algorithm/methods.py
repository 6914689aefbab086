"""Each method as a step, a restart rule and a weight rule."""

from dataclasses import replace
from typing import NamedTuple

from dpdlp.algorithm.core.restarts import AdaptiveRestarts, NoRestarts
from dpdlp.algorithm.core.run import Iteration, Method
from dpdlp.algorithm.core.scaling import Scaling
from dpdlp.algorithm.core.weights import FixedWeight, HprWeight, PidWeight, SmoothedWeight
from dpdlp.algorithm.default.epochs import Epochs
from dpdlp.algorithm.default.leaps import Leaping
from dpdlp.algorithm.default.rebalancing import Rebalancing
from dpdlp.algorithm.published.averaged import Averaged, PdhgTrial
from dpdlp.algorithm.published.ergodic import Ergodic
from dpdlp.algorithm.published.exact import ExactHalpern
from dpdlp.algorithm.published.extragradient import ExtragradientTrial
from dpdlp.algorithm.published.halpern import Halpern
from dpdlp.algorithm.published.merits import KktError, NormalisedGap
from dpdlp.algorithm.published.online import OnlinePreconditioner
from dpdlp.control.options import EQUALITY_METHODS

_HPR_STEP = 1.01**-0.5  # λ = 1.01‖A‖²
_CUPDLPX_STEP = 0.998


class Recipe(NamedTuple):
    """The options that choose a method. `online` is False, True or a learning rate."""

    name: str = "auto"
    reflection: float | None = None
    disable: tuple[str, ...] = ()
    online: bool | float = False

    def method(self) -> Method:
        """The method in its first state."""
        method = self._published()
        if "scaling" in self.disable:
            rule = method.weight_rule
            rule = rule.overall if isinstance(rule, Rebalancing) else rule
            method = replace(method, scaling=None, weight_rule=rule)
        if "restarts" in self.disable:
            method = replace(method, restart_rule=NoRestarts())
        if "primal_weight" in self.disable:
            method = replace(method, weight_rule=FixedWeight(is_unit=method.scaling is not None))
        return method

    def for_side_runs(self) -> "Recipe":
        """For polishing and for mending rays, whose problems may drop a row's bound.

        A leap would drop the y that a side run refines, and slows its short runs in x.
        """
        name = "hpr" if self.name in EQUALITY_METHODS else self.name
        return self._replace(name=name, disable=(*self.disable, "krylov"))

    def _published(self) -> Method:
        is_adaptive = "adaptive_steps" not in self.disable and self.name != "pdhg"
        reflection = 1.0 if self.reflection is None else self.reflection
        pdhg = PdhgTrial(self._preconditioner(is_adaptive))
        hpr_restarts, pdlp_restarts = (
            AdaptiveRestarts(0.2, 0.6, 0.2),
            AdaptiveRestarts(0.1, 0.9, 0.5),
        )
        full, paper = Scaling(curtis_reid=20, ruiz=10), Scaling(curtis_reid=0, ruiz=10)
        match self.name:
            case "hpr":
                return Method(Halpern(_HPR_STEP), hpr_restarts, HprWeight(), full, 150)
            case "hpr-exact":
                return Method(ExactHalpern(), hpr_restarts, HprWeight(), full, 150)
            case "epr":
                return Method(Ergodic(_HPR_STEP), hpr_restarts, HprWeight(), full, 150)
            case "auto":
                # Each restart improves the scaling, so they come often and little is needed first.
                weights = Rebalancing(PidWeight(proportional=0.4, integral_gain=0.0))
                restarts = AdaptiveRestarts(0.2, 0.6, 0.1)
                return Method(self._epochs(), restarts, weights, Scaling(5, 3), 200)
            case "halpern":
                step = Halpern(_CUPDLPX_STEP, reflection)
                return Method(step, AdaptiveRestarts(0.2, 0.5, 0.36), PidWeight(), full, 200)
            case "pdhg":
                plain = Averaged(pdhg, KktError(), is_adaptive)
                return Method(plain, NoRestarts(), FixedWeight(is_unit=True), full, 200)
            case "cupdlp":
                steps = Averaged(pdhg, KktError(), is_adaptive)
                return Method(steps, AdaptiveRestarts(0.2, 0.8, 0.36), SmoothedWeight(), paper, 64)
            case "pdlp":
                steps = Averaged(pdhg, NormalisedGap(), is_adaptive)
                return Method(steps, pdlp_restarts, SmoothedWeight(), paper, 64)
            case "extragradient":
                steps = Averaged(ExtragradientTrial(), NormalisedGap(), is_adaptive)
                return Method(steps, pdlp_restarts, SmoothedWeight(), paper, 64)
        raise ValueError(f"no method is called {self.name!r}")

    def _epochs(self) -> Iteration:
        is_single, has_set = (
            part not in self.disable for part in ("single_precision", "working_set")
        )
        epochs = Epochs(_CUPDLPX_STEP, is_single, has_set)
        return epochs if "krylov" in self.disable else Leaping(epochs)

    def _preconditioner(self, is_adaptive: bool) -> OnlinePreconditioner | None:
        if not self.online:
            return None
        rate, period = (1e-2, 1) if self.name == "pdhg" else (1e-6, 20)
        # Without a step-size test, factors may use up only the margin of η = 0.9/‖A‖.
        largest = 10.0 if is_adaptive else 1.1
        return OnlinePreconditioner(rate if self.online is True else self.online, period, largest)
