"""The metadata that reach the sidecars of results."""

import json
import re
from dataclasses import replace
from pathlib import Path

import tractwise as tw
from helpers import sample
from tractwise.io.privacy import KEPT, without_identifiers

OURS = """Denoising Corrections TractwiseWarnings MixedPhaseEncoding PhaseEncodingScheme Degibbs
    BiasField"""
TELLING = """ImageComments SeriesDescription StudyDescription ProcedureStepDescription ProtocolName
    InstitutionName InstitutionAddress InstitutionalDepartmentName StationName OperatorsName
    DeviceSerialNumber PatientName AcquisitionDateTime AcquisitionTime WipMemBlock
    PulseSequenceDetails SomeNewKey"""


def test_free_text_and_serial_numbers_are_left_out_and_the_acquisition_stays(ring):
    real = json.loads(sample("brain_ap_pa/dwi_AP.json").read_text())
    ours = dict.fromkeys(OURS.split(), "kept")
    metadata = real | ours | dict.fromkeys(TELLING.split(), "Jane Doe")
    tw.save(without_identifiers(replace(ring.scan, metadata=metadata)), "dwi.nii.gz")
    text = Path("dwi.json").read_text()
    assert "Doe" not in text
    needed = "PhaseEncodingDirection", "TotalReadoutTime", "EchoTime", "SliceTiming", "ImageType"
    assert (ours | {key: real[key] for key in needed}).items() <= json.loads(text).items()


def test_the_manual_lists_the_keys_that_are_kept():
    page = (Path(__file__).parents[2] / "docs/cohorts.md").read_text()
    table = page.partition("| Kept |")[2].partition("\n\n")[0]
    assert set(re.findall(r"`(\w+)`", table)) == KEPT
