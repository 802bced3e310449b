"""Φ-Λ: an HDRG decoder fuses the Φs, and then `bp` pairs the Λs, with priors from their history."""

from typing import Any

from gpu_hdrg.backends.kernel import Kernel
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.lattice import LatticeCode
from gpu_hdrg.codes.matrix import MatrixCode
from gpu_hdrg.decoders.bp.belief import BP
from gpu_hdrg.decoders.engine import VERDICT, Engine, KernelEngine, Trials
from gpu_hdrg.decoders.parity import LEAST_P
from gpu_hdrg.decoders.sampling import ErrorSampler
from gpu_hdrg.labels import QUDIT
from gpu_hdrg.noise.noise import PHI_LAMBDA_DIM, Noise
from gpu_hdrg.noise.priors import NO_PRIORS, Priors
from gpu_hdrg.problem.graph import Integers

PHI_MODULUS = 3  # a Φ is a charge that is not 0 modulo this
LAMBDA = PHI_MODULUS  # so this is the charge in Z_6 that is left for a Λ
# The chance that a fault held a Φ, if the Φs crossed two or three others of a square that it is on.
_BESIDE = {"beside_two": 0.2, "beside_three": 0.6}
_MOST_PRIOR = 0.45


def phis_of(syndromes: Any) -> Any:
    """Returns what the Φ stage sees: the syndromes without their Λs."""
    return syndromes * (syndromes != LAMBDA)


class PhiLambdaEngine(Engine):
    """The Φ-Λ decoder that uses history: the Φ stage, the Λs' priors, and then `bp`.

    The arrays stay on the device between those three kernels.
    """

    def __init__(self, phi_stage: KernelEngine) -> None:
        code, p, device = phi_stage.code, phi_stage.noise.p, phi_stage.device
        super().__init__(code, phi_stage.noise, device)
        self.phi_stage = phi_stage
        # Half of the errors are Λs, and half of the Φs leave one.
        plain = min(max(p / (2 - p), LEAST_P), _MOST_PRIOR)
        priors = {name: plain + (0.5 - plain) * chance for name, chance in _BESIDE.items()}
        fields = priors | {"plain_prior": plain}
        self._history = Kernel(device, "history", code.graph, fields)
        noise = Noise(QUDIT, plain, plain, by_shot=True)
        self._lambda_stage = BP.build(_at_dim_2(code), BP.defaults, noise, device)

    def decode(self, syndromes: Integers, priors: Priors = NO_PRIORS) -> tuple[Integers, Integers]:
        with self.device.lease(self):
            corrections, outcomes = self._run(self.bring(syndromes), predict=False)
            return self.device.download(corrections, self.code.dim), self.device.download(outcomes)

    def bring(self, syndromes: Any) -> Any:
        return self.phi_stage.bring(syndromes)

    def correct(self, syndromes: Any, priors: Priors = NO_PRIORS) -> Any:
        return self._run(syndromes, predict=False)[0]

    def predict(self, syndromes: Any, priors: Priors = NO_PRIORS) -> Any:
        return self._run(syndromes, predict=True)[0]

    def trials(self, seed: int) -> Trials:
        code, device = self.code, self.device
        draw = ErrorSampler(code, self.noise, seed, device).kernel
        shapes = {
            "sampled_syndromes": (code.num_checks,),
            "logical_values": (code.num_logicals,),  # minus those of the error
        }

        def run(numbers: Integers) -> tuple[Integers, Any]:
            with device.lease(self):
                drawn = draw.run_on_device(len(numbers), {"numbers": numbers}, shapes)
                values, outcomes = self._run(drawn["sampled_syndromes"], predict=True)
                wrong = device.download(values + drawn["logical_values"]) % code.dim != 0
                outcomes = device.download(outcomes)
            outcomes[:, VERDICT] = wrong.any(axis=1)
            return outcomes, wrong

        return Trials(self.phi_stage.kernel, 3 * code.num_faults, run)

    def _run(self, syndromes: Any, predict: bool) -> tuple[Any, Any]:
        """Returns logical values or corrections, and the outcomes of the Φ stage."""
        code, shots, stage = self.code, len(syndromes), self._lambda_stage
        shapes = self.phi_stage.shapes("corrections", "crossed")
        phis = self.phi_stage.kernel.run_on_device(shots, {"syndromes": phis_of(syndromes)}, shapes)
        left = self._history.run_on_device(
            shots,
            {
                "syndromes": syndromes,
                "phi_moves": phis["corrections"],
                "phi_paths": phis["crossed"],
            },
            {"lambdas": (code.num_checks,), "lambda_priors": (code.num_faults,)},
        )
        pair = stage.predict if predict else stage.correct
        pairing = pair(left["lambdas"], Priors(left["lambda_priors"]))
        both = phis["logical_values" if predict else "corrections"] + pairing * LAMBDA
        return both % PHI_LAMBDA_DIM, phis["outcomes"]


def _at_dim_2(code: Code) -> Code:
    if isinstance(code, LatticeCode):
        return type(code)(code.L, 2)
    logicals = code.graph.edges.logicals.copy()
    logicals.data %= 2
    logicals.eliminate_zeros()
    return MatrixCode(code.graph.edges.incidence(2), logicals, 2, 1, code.L)
