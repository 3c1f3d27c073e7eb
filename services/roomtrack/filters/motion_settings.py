"""A motion model as a user chooses it."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from roomtrack.core.settings import Settings
from roomtrack.filters.motion import VERTICAL, LinearName, MotionName, motion_model

_LOWER_CASE = BeforeValidator(lambda name: name.lower() if isinstance(name, str) else name)
_MODEL = Field(description="The motion model.")
AnyMotion = Annotated[MotionName, _LOWER_CASE, _MODEL]
LinearOnly = Annotated[LinearName, _LOWER_CASE, _MODEL]
Sigma = Annotated[float, Field(ge=0, le=100)]
Beta = Annotated[float, Field(ge=0.001, le=1000)]


class MotionSettings(Settings):
    """A parameter left unset has the model's preset value."""

    motion: AnyMotion = "cu-lan"
    sigma_v: Sigma | None = Field(None, description="Velocity noise in m/s, if not the preset.")
    beta_v: Beta | None = Field(None, description="Velocity decay in Hz, if not the preset.")
    sigma_a: Sigma | None = Field(
        None, description="Acceleration noise in m/s², if not the preset."
    )
    beta_a: Beta | None = Field(None, description="Acceleration decay in Hz, if not the preset.")
    vertical: float = Field(
        VERTICAL, ge=0, le=10, description="Motion noise in height, as a share of that across."
    )

    @model_validator(mode="after")
    def _check_parameters_are_the_models(self) -> Self:
        motion_model(self.motion, 1.0, **self.motion_changes())
        return self

    def motion_changes(self) -> dict[str, float]:
        return {
            name: value
            for name, value in self
            if name.startswith(("sigma_", "beta_")) and value is not None
        }
