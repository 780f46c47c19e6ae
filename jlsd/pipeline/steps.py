"""The steps from a file to its result, for every command, function and worker.

A stream calls the two halves of ``process`` itself, to solve several spectra between them.
"""

from jlsd.deconvolution.profiles import profiles_of
from jlsd.formats.files.checksums import checksum
from jlsd.formats.write import write_profile
from jlsd.measurement.diagnosis import diagnose
from jlsd.measurement.measure import measure_profile
from jlsd.pipeline.job import Input, Job, Outputs, Prepared, Result
from jlsd.records import JlsdError, Message, Profiles
from jlsd.runtime.devices import Device
from jlsd.runtime.threads import QUIET_BLAS


def process(job: Job, device: Device, threads: int = 1) -> Result:
    """Read, prepare, choose the mask, solve, measure, diagnose and write."""
    with QUIET_BLAS:
        prepared = before_solve(job)
        return after_solve(prepared, solve_alone(prepared, device, threads))


def before_solve(job: Job) -> Prepared:
    """Read the spectrum, give it a continuum and errors, and choose its masks."""
    if job.refusal:
        raise JlsdError(job.refusal)
    spectrum = job.source.read() if isinstance(job.source, Input) else job.source
    spectrum = job.deconvolver.settings.prepare(spectrum)
    deconvolver = job.deconvolver.for_spectrum(spectrum)
    return Prepared(job, deconvolver, deconvolver.match(spectrum, job.check_medium))


def solve_alone(prepared: Prepared, device: Device, threads: int = 1) -> Profiles:
    return profiles_of(prepared.deconvolver.solve(prepared.spectrum, device, threads))


def after_solve(prepared: Prepared, solved: Profiles) -> Result:
    """Measure and diagnose each profile, and write the outputs."""
    job, deconvolver, spectrum = prepared
    profiles, measurements, digest = {}, {}, None
    for name, profile in solved.items():
        if job.measuring:
            measurements[name] = measure_profile(profile, job.measuring)
        profiles[name] = diagnose(
            profile, spectrum, deconvolver.masks[name], measurements.get(name)
        )
    if job.checksum and isinstance(job.source, Input):
        digest = checksum(job.source.paths, job.source.status)
    warnings = write_outputs(profiles, job.outputs)
    return Result(profiles, measurements, warnings, prepared if job.keep_prepared else None, digest)


def write_outputs(profiles: Profiles, outputs: Outputs) -> tuple[Message, ...]:
    warnings = []
    for name, path in outputs.profiles.items():
        warnings += write_profile(profiles[name], path)
    if outputs.picture:
        path, draw = outputs.picture
        draw(profiles, path)
    return tuple(warnings)
