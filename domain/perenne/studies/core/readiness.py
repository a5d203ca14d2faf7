"""Whether a study can start: what its calculation would refuse, found before it is queued."""

from collections.abc import Mapping

from msgspec.structs import replace

from perenne.company.assembly import assemble
from perenne.company.settings import FundSettings
from perenne.datasets import Dataset
from perenne.errors import InputError
from perenne.studies.core.inputs import located
from perenne.studies.core.study import Study


def require_ready(study: Study, inputs: Mapping[str, Dataset]) -> None:
    """A kind that declares no `check` has its company assembled, if it values one."""
    settings, check = study.settings, study.kind.check
    inputs = {role: dataset for role, dataset in inputs.items() if role in study.kind.inputs}
    if isinstance(settings, FundSettings):
        # Unfolded contracts have the same faults, and need far more memory.
        settings = replace(settings, engine=replace(settings.engine, fold=True))
        check = check or assemble
    try:
        if check:
            check(settings, inputs)
    except InputError as error:
        raise InputError(*located(error.faults, inputs.values())) from error
