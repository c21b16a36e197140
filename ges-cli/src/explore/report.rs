//! The result of a search: on the terminal, as JSON, and in its folder.

use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use ges_core::{Error, Fault, FaultKind, Result};
use ges_runtime::{Explored, Violation};
use serde_json::{Value, json};

use crate::args::{DECISIVE, ExploreArgs, Given, SETTINGS};
use crate::changes::ParameterTimeline;
use crate::model::Instance;
use crate::scenario::{record, writer};
use crate::values::{printable, readable, time_text};
use crate::{files, parameters};

const SCENARIO: &str = "failure.toml";
const PAGE: &str = "failure.html";
const TEXT: &str = "failure.txt";

/// Refuses a folder that could not take the files. A folder that is not there is made only for a violation.
pub(super) fn probe(folder: &Path) -> Result<()> {
    let whole = std::path::absolute(folder);
    let probed = whole
        .and_then(|whole| files::probe(&whole.ancestors().find(|it| it.exists()).unwrap_or(folder).join(SCENARIO)));
    probed.map_err(|cause| Error::input(format_args!("cannot write to the folder {}: {cause}", folder.display())))
}

fn command(args: &ExploreArgs) -> String {
    format!("{} run --scenario {}", record::model_name(), args.out.join(SCENARIO).display())
}

pub(super) fn save(
    violation: &Violation,
    args: &ExploreArgs,
    defaults: &dyn Instance,
    timeline: &ParameterTimeline,
) -> io::Result<()> {
    let mut given: Given = args.experiment.given.clone();
    given.retain(|key, _| SETTINGS[..DECISIVE].contains(key) && *key != "ties");
    given.extend(violation.ties().map(|seed| ("ties", seed.to_string())));
    given.extend(violation.until().map(|until| ("until", time_text(until))));
    let mut scenario: Value = record::scenario(&given, violation.seed(), timeline);
    scenario["inject"] = json!(violation.faults());
    let comment: String =
        violation.error().to_string().lines().map(|line| format!("# {}\n", printable(line))).collect();
    let text: String = comment + &writer::toml(&scenario, &readable(&parameters::tree(defaults)));
    let page: String = violation.html_for(&record::model_name(), &command(args));
    std::fs::create_dir_all(&args.out)?;
    let outputs: [(&str, String); 3] = [(SCENARIO, text), (PAGE, page), (TEXT, violation.text_for(&command(args)))];
    // All files are tried before an error is returned.
    outputs.map(|(name, content)| files::replace(&args.out.join(name), &content)).into_iter().collect()
}

pub(super) fn json(explored: &Explored, args: &ExploreArgs, took: Duration) -> Value {
    let describe = |violation: &Violation| {
        json!({
            "message": violation.error().to_string(),
            "kind": violation.error().kind().to_string(),
            "time_s": violation.error().time().map(|time| time.as_secs_f64()),
            "faults": violation.faults(),
            "seed": violation.seed(),
            "ties": violation.ties(),
            "scenario": args.out.join(SCENARIO).to_string_lossy(),
            "page": args.out.join(PAGE).to_string_lossy(),
        })
    };
    json!({
        "runs": explored.runs,
        "last_discovery": explored.last_discovery,
        "wall_s": took.as_secs_f64(),
        "kinds": Vec::from_iter(explored.kinds.iter().map(|kind| kind.name())),
        "sometimes": explored.sometimes,
        "unreached": Vec::from_iter(explored.unreached()),
        "violation": explored.violation.as_ref().map(describe),
    })
}

pub(super) fn text(explored: &Explored, args: &ExploreArgs, took: Duration, out: &mut dyn Write) -> io::Result<()> {
    let Explored { runs, .. } = explored;
    let Some(violation) = &explored.violation else {
        let kinds: Vec<&str> = explored.kinds.iter().copied().map(FaultKind::name).collect();
        let faults: String =
            if kinds.is_empty() { "no faults".to_owned() } else { format!("the faults {}", kinds.join(", ")) };
        writeln!(out, "No violation in {runs} runs, with {faults}, in {took:.2?}.")?;
        if let last @ 1.. = explored.last_discovery {
            let advice: &str = if 2 * last > *runs { ", so more `--runs` may find more" } else { "" };
            writeln!(out, "Run {last} was the last to do something new{advice}.")?;
        }
        if args.out.join(SCENARIO).exists() {
            writeln!(out, "The files in {} are those of an earlier failure.", args.out.display())?;
        }
        if explored.sometimes.is_empty() {
            writeln!(out, "No run has called `sometimes`, which would show what the search has reached.")?;
        } else {
            writeln!(out, "\n{:>9}  sometimes", "runs")?;
        }
        return explored.sometimes.iter().try_for_each(|(name, runs)| writeln!(out, "{runs:>9}  {}", printable(name)));
    };
    writeln!(out, "Run {runs} has failed. With the shrinking, that took {took:.2?}.\n")?;
    violation.error().to_string().lines().try_for_each(|line| writeln!(out, "  {}", printable(line)))?;
    let faults: &[Fault] = violation.faults();
    let needs: &str = if faults.is_empty() { "no fault." } else { "these faults:\n" };
    writeln!(out, "\nWith the seed {}, it takes {needs}", violation.seed())?;
    faults.iter().try_for_each(|fault| writeln!(out, "  {}", printable(&fault.to_string())))?;
    writeln!(
        out,
        "\nSee {} for the events that led to it, or {TEXT} beside it.\n`{}` repeats it.",
        args.out.join(PAGE).display(),
        command(args)
    )
}
