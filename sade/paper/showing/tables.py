"""One of the paper's tables: our values with the published ones, verdicts and provenance."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sade import checks
from sade.designs import design
from sade.model.scenarios import LABELS as SCENARIOS
from sade.paper import case_study
from sade.paper.saving import save_table
from sade.paper.showing import typesetting
from sade.paper.stored import SOURCES
from sade.paper.verdicts import ROW, published, with_verdicts
from sade.simulation.blocks import identity
from sade.versions import software


@dataclass(frozen=True, repr=False)
class Table:
    """`data` has the columns of its CSV file."""

    source: str
    data: pd.DataFrame

    @classmethod
    def of(cls, source: str, results: pd.DataFrame, *, comparable: bool = True) -> "Table":
        """From the results of `sade.compare`, which say what rules and patients made them.

        A published value is shown only if those are the paper's, and never unless `comparable`.
        """
        checks.one_of("table", source, SOURCES)
        reference = published().query("source == @source")
        kept = results[results["statistic"].isin(reference["statistic"])]
        run = results.attrs
        reference = _simulated_alike(reference, run) if comparable else reference[:0]
        data = with_verdicts(kept, reference).assign(source=source)
        columns = ["published", "value", "mcse", "replications", "tolerance", "verdict", "bound"]
        data = data[["source", *ROW, *columns]].assign(
            trials=run.get("replications", results["replications"].max()),
            seed=run.get("seed"),
            rule=data["design"].map(run.get("rules", {})),
            patients=data["scenario"].map(run.get("patients", {})),
        )
        if "power" in set(data["statistic"]):
            data = data.assign(effect=run.get("effect"), level=run.get("level"))
        if (data["scenario"] == case_study.SYNTHETIC).any():
            data = data.assign(note=case_study.SYNTHETIC_NOTICE)
        return cls(source, data)

    def save(self) -> "Table":
        """Write the CSV and LaTeX files to the results folder."""
        save_table(self.source, self.data, self._latex())
        return self

    def layout(self) -> pd.DataFrame:
        """The paper's rows and columns, with our line over the published one."""
        return typesetting.as_frame(self.data)

    def provenance(self) -> str:
        """The number of replications, the seed, and for a test its effect and level."""
        first = self.data.iloc[0]
        parts = [f"{self._trials():,} replications"]
        for name in ("seed", "effect", "level"):
            if pd.notna(first.get(name)):
                parts.append(f"{name} {first[name]}")
        return ", ".join(parts)

    def legend(self, *, key: bool = True) -> str:
        """What the table shows. The `key` adds a line for its names and a line for its marks."""
        statistics = set(self.data["statistic"])
        contents = "the mean loss ℓ and the mean Mahalanobis distance M"
        if "power" in statistics:
            contents = (
                "the power of the Wald test and the mean estimate of the treatment difference"
            )
        if statistics & {"loss_sd", "estimate_sd"}:
            contents += ", with standard deviations (SD) in brackets"
        is_synthetic = (self.data["scenario"] == case_study.SYNTHETIC).any()
        notice = f"{case_study.SYNTHETIC_NOTICE} " if is_synthetic else ""
        caption = f"{notice}The table gives {contents}, from {self.provenance()}."
        return f"{caption}\n{typesetting.key(self.data)}" if key else caption

    def _trials(self) -> int:
        return int(self.data.get("trials", self.data["replications"]).max())

    def __repr__(self) -> str:
        return f"{self.layout().to_string()}\n\n{self.legend()}"

    def _repr_html_(self) -> str:
        return typesetting.as_html(self.data, self.legend())

    def _latex(self) -> str:
        return f"% {software()}\n" + typesetting.as_latex(self.data, self.legend())


def _simulated_alike(reference: pd.DataFrame, run: Mapping[Any, Any]) -> pd.DataFrame:
    """The published rows whose labels meant in this run what they mean in the paper."""
    has_power = "power" in set(reference["statistic"])
    has_other_test = has_power and (run.get("effect", 0.3), run.get("level", 0.05)) != (0.3, 0.05)
    if has_other_test or run.get("ratio", (1, 1)) != (1, 1) or run.get("own_functions"):
        return reference[:0]
    papers = {label: identity(design(label)) for label in set(reference["design"])}
    papers |= {label: identity(patients) for label, patients in SCENARIOS.items()}
    papers[case_study.REAL] = case_study.DEFAULT_PATIENTS
    meanings = [*run.get("rules", {}).items(), *run.get("patients", {}).items()]
    changed = [label for label, meaning in meanings if papers.get(label) != meaning]
    return reference[~reference[["design", "scenario"]].isin(changed).any(axis=1)]
