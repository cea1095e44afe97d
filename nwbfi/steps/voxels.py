"""The analyses of one set of fMRI runs, and where each result goes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import nwbfi
from nwbfi.core.errors import FileError, InputError, flag, listing
from nwbfi.steps.outputs import Outputs

if TYPE_CHECKING:
    from nwbfi.core.responses import Responses
    from nwbfi.core.result import Result

MAIN = "preference_map"
MAPPED = (MAIN, "tuning_templates")


@dataclass(frozen=True)
class VoxelAnalyses:
    """What to ask of the voxels, besides their preferences: the options of ``nwbfi voxels``."""

    between: tuple[str, str] | None
    decode: bool
    by_sign: bool
    n_voxels: int
    select: str
    cluster: bool
    templates: bool
    widths: bool
    compare: Path | None
    compare_name: str | None
    n_permutations: int | None

    def kinds(self) -> list[str]:
        """Return the kinds of result asked for, each after those it is made from."""
        asked = {
            MAIN: True,
            "map_repeatability": self.compare is not None,
            "tuning_templates": self.templates,
            "tuning_widths": self.widths,
            "detector_thresholds": self.widths,
            "decode_stimulus": self.decode or self.by_sign,
            "local_clustering": self.cluster,
        }
        return [kind for kind, wanted in asked.items() if wanted]

    def without_effect(self, given: frozenset[str]) -> Iterator[str]:
        """Say which of the options that were given do nothing."""
        decodes = self.decode or self.by_sign
        needs = {
            "n_voxels": (decodes, "--decode"),
            "select": (decodes, "--decode"),
            "compare_name": (self.compare, "--compare"),
            "n_permutations": (
                decodes or self.cluster or self.compare,
                "--decode, --cluster or --compare",
            ),
        }
        for option, (has_effect, needed) in needs.items():
            if option in given and not has_effect:
                yield f"{flag(option)} has no effect without {needed}."

    def earlier_map(self) -> "Result | None":
        """Load the map to compare with."""
        if self.compare is None:
            return None
        stored = nwbfi.list_results(self.compare)
        names = list(stored["name"][stored["kind"] == MAIN])
        if self.compare_name is None and len(names) != 1:
            raise InputError(
                f"--compare needs one preference map, and {self.compare} has: {listing(names)}. "
                "Store one with nwbfi voxels -o, or choose with --compare-name."
            )
        name = self.compare_name or names[0]
        return nwbfi.load_results(self.compare, name)[name]

    def run(
        self, responses: "Responses", stimulus: str, earlier: "Result | None", seed: int
    ) -> "dict[str, Result]":
        """Run each analysis that was asked for."""
        done: dict[str, Result] = {}
        draws = {} if self.n_permutations is None else {"n_permutations": self.n_permutations}
        decoder: dict[str, object] = {
            "between": None if self.by_sign else self.between,
            "by_sign": self.by_sign,
        }
        decoder |= {"n_voxels": self.n_voxels, "select": self.select}
        options: dict[str, Any] = {
            MAIN: {"between": self.between},
            "map_repeatability": draws,
            "decode_stimulus": {**decoder, **draws},
            "local_clustering": draws,
        }
        for kind in self.kinds():
            inputs: dict[str, tuple[Any, ...]] = {
                "map_repeatability": (earlier, done.get(MAIN)),
                "detector_thresholds": (done.get("tuning_widths"),),
            }
            analysis: Callable[..., Result] = getattr(nwbfi, kind)
            given = inputs.get(kind, (responses, stimulus))
            done[kind] = analysis(*given, **options.get(kind, {}), seed=seed)
        return done


def outputs_for(kind: str, outputs: Outputs) -> Outputs:
    """The map takes the names given. Each other result adds its kind to them, and has no CSV."""
    if kind == MAIN:
        return outputs
    plot = outputs.plot and outputs.plot.with_stem(f"{outputs.plot.stem}_{kind}")
    return replace(outputs, csv=None, plot=plot, name=outputs.name and f"{outputs.name}_{kind}")


def check_maps(folder: Path, overwrite: bool) -> None:
    """Raise now, before the work, what would stop the maps from being written."""
    if folder.exists() and not folder.is_dir():
        raise FileError(f"{folder} is a file. Name a folder for the maps.")
    if not overwrite and any(any(folder.glob(f"{kind}_*.nii.gz")) for kind in MAPPED):
        raise FileError(f"{folder} already holds maps. Choose another folder, or pass --replace.")
