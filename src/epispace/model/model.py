"""The disease, written once for every space and method."""

from collections.abc import Mapping, Sequence
from typing import Any

from epispace.model.spec import ModelSpec


class Model:
    """A compartmental model: what happens to an individual.

    Args:
        transitions: Lines such as ``"S + I -> I + I : beta"`` and ``"I -> R : 1 / tau"``.
        parameters: The value of each name in the rates.
        incidence: ``"density"``: the force of infection is the rate times the weight of
            infectious contacts. ``"frequency"``: the same, divided by the number of contacts.
            ``"saturating"``: among neighbouring patches, 1 − (1 − rate / z)^(z × that exposure).
        infected: The compartments that count as infected; inferred when that is unambiguous.
        time_unit: The unit of the rates, and of every bare number that is a time.
        diffusion: A diffusivity for each compartment that moves at random.
        forces: Each like ``{"on": "S", "by": "Z", "strength": 1, "range": 1}``; positive repels.
        susceptibility: A column of the people table that multiplies each person's contact hazards.
        infectiousness: One that multiplies the hazards that each person puts on others.
    """

    def __init__(
        self,
        transitions: Sequence[str],
        *,
        parameters: Mapping[str, float] | None = None,
        incidence: str = "frequency",
        infected: Sequence[str] | None = None,
        time_unit: str = "day",
        diffusion: Mapping[str, float | str] | None = None,
        forces: Sequence[Mapping[str, Any]] | None = None,
        susceptibility: str | None = None,
        infectiousness: str | None = None,
    ) -> None:
        spec = ModelSpec(
            transitions,
            parameters=parameters,
            incidence=incidence,
            infected=infected,
            time_unit=time_unit,
            diffusion=diffusion,
            forces=forces,
            susceptibility=susceptibility,
            infectiousness=infectiousness,
        )
        self._hold(spec)

    def _hold(self, spec: ModelSpec) -> None:
        self._spec = spec
        self.compartments = spec.compartments
        self.flows = spec.flows
        self.incidence = spec.incidence
        self.time_unit = spec.time_unit

    @property
    def transitions(self) -> tuple[str, ...]:
        """As they were written. `compartments` and `flows` have the names that results use."""
        return self._spec.transitions

    @property
    def parameters(self) -> Mapping[str, float]:
        """The values, read-only; `with_parameters` changes them."""
        return self._spec.parameters

    @property
    def infected(self) -> tuple[str, ...]:
        """The compartments that count as infected. Asks for them if they cannot be inferred."""
        return self._spec.infected

    def with_parameters(self, **values: float) -> "Model":
        """The same model with some parameters changed."""
        return model_of(self._spec.with_parameters(**values))

    def __repr__(self) -> str:
        arguments = {**self._spec.arguments(), "parameters": dict(self.parameters)}
        return f"Model({', '.join(f'{key}={value!r}' for key, value in arguments.items())})"


def model_spec(model: Model) -> ModelSpec:
    return model._spec


def model_of(spec: ModelSpec) -> Model:
    model = Model.__new__(Model)
    model._hold(spec)
    return model
