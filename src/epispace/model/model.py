"""The disease, written once for every space and method."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

from epispace.model.spec import Binding, ModelSpec


class Model:
    """A compartmental model: what happens to an individual.

    Args:
        transitions: Lines such as ``"S + I -> I + I : beta"`` and ``"I -> R : 1 / tau"``.
        parameters: A number or a date for each name in the formulas; for one of them, perhaps
            ``{"r0": 2.5}``, which is solved for on the space that the model is run on. One like
            ``{"lognormal": {"mean": 0.5, "sd": 0.1}}`` is uncertain, and drawn for each run.
        inputs: Data that formulas name, each like ``{"source": "mobility.csv", "column":
            "transit"}``; or a data frame of times and values.
        incidence: ``"density"``: the force of infection is the rate times the weight of
            infectious contacts. ``"frequency"``: the same, divided by the number of contacts.
            ``"saturating"``: among neighbouring patches, 1 − (1 − rate / z)^(z × that exposure).
        infected: The compartments that count as infected; inferred when that is unambiguous.
        reservoirs: The compartments that hold amounts and not people, such as bacteria in water.
        time_unit: The unit of the rates, and of every bare number that is a time.
        diffusion: A diffusivity for each compartment that moves at random.
        forces: Each like ``{"on": "S", "by": "Z", "strength": 1, "range": 1}``; positive repels.
        susceptibility: A column of the people table that multiplies each person's contact hazards;
            or a distribution to draw it from, like ``"gamma(mean=1, shape=0.1)"``.
        infectiousness: The same for the hazards that each person puts on others.
    """

    def __init__(
        self,
        transitions: Sequence[str],
        *,
        parameters: Mapping[str, Any] | None = None,
        inputs: Mapping[str, Any] | None = None,
        incidence: str = "frequency",
        infected: Sequence[str] | None = None,
        reservoirs: Sequence[str] | None = None,
        time_unit: str = "day",
        diffusion: Mapping[str, float | str] | None = None,
        forces: Sequence[Mapping[str, Any]] | None = None,
        susceptibility: str | None = None,
        infectiousness: str | None = None,
    ) -> None:
        spec = ModelSpec(
            transitions,
            parameters=parameters,
            inputs=inputs,
            incidence=incidence,
            infected=infected,
            reservoirs=reservoirs,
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
    def parameters(self) -> Mapping[str, Any]:
        """The values, read-only. In a scenario's model, one that had an ``r0`` has been solved."""
        spec = self._spec
        found = dict(spec.given_parameters)
        if spec.target and spec.binding.solution is not None:
            found[spec.target.name] = spec.binding.solution
        return MappingProxyType(found)

    @property
    def infected(self) -> tuple[str, ...]:
        """The compartments that count as infected. Asks for them if they cannot be inferred."""
        return self._spec.infected

    def with_parameters(self, **values: Any) -> "Model":
        """The same model with some parameters changed."""
        return model_of(self._spec.bound(Binding()).with_parameters(**values))

    def __repr__(self) -> str:
        arguments = {**self._spec.arguments(), "parameters": dict(self.parameters)}
        if inputs := self._spec.inputs:
            arguments["inputs"] = {name: each.described() for name, each in inputs.items()}
        return f"Model({', '.join(f'{key}={value!r}' for key, value in arguments.items())})"


def model_spec(model: Model) -> ModelSpec:
    return model._spec


def model_of(spec: ModelSpec) -> Model:
    model = Model.__new__(Model)
    model._hold(spec)
    return model
