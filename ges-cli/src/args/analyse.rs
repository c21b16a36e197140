//! The flags of `analyse`.

use std::path::PathBuf;

use clap::Args;

use super::experiment::{ExecutionArgs, Experiment, hide_tuning};

#[derive(Args)]
#[command(
    args_override_self = true,
    mut_args(hide_tuning),
    mut_arg("cores", |cores| cores.help(
        "The cores of the Gantt charts, and of the packings for --machines [default: 4, and any for the packings]"
    )),
)]
pub(crate) struct AnalyseArgs {
    #[command(flatten)]
    pub experiment: Experiment,
    #[command(flatten)]
    pub execution: ExecutionArgs,
    /// Predict runtime and cost on the machine types of a CSV file: name, cpus, price_per_hour, and optionally speed and latency
    #[arg(long, value_name = "FILE")]
    pub machines: Option<PathBuf>,
    /// Write the page with the charts to this file, or turn it "off" [default: analysis.html, unless --json is given]
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    /// Print the analysis as one JSON object
    #[arg(long)]
    pub json: bool,
}

impl AnalyseArgs {
    /// The file for the page, if one is to be written.
    pub fn page(&self) -> Option<PathBuf> {
        self.out.clone().or((!self.json).then(|| "analysis.html".into())).filter(|path| path != "off")
    }
}
