//! The text that an analysis prints.

use std::io::{self, Write};
use std::path::Path;

use super::report::Report;
use super::{advice, tables};
use crate::table::write_aligned;
use crate::values::printable;

/// Writes the report, and names the `page` if one was written.
pub(super) fn write(report: &Report<'_>, page: Option<&Path>, out: &mut dyn Write) -> io::Result<()> {
    write_aligned(
        &tables::facts(report).map(|(name, figure, words)| vec![name.to_owned(), format!("{figure} {words}")]),
        out,
    )?;
    for (column, blockers) in [("struct", &report.blocking_types), ("entity", &report.blocking_entities)] {
        if !blockers.is_empty() {
            writeln!(out)?;
            write_aligned(&tables::blockers(column, blockers), out)?;
        }
    }
    writeln!(out)?;
    write_aligned(&tables::speedups(report), out)?;
    writeln!(out, "{}\n", tables::notes(report).join("\n"))?;
    if !report.offers.is_empty() {
        write_aligned(&tables::offers(&report.offers), out)?;
        writeln!(out)?;
    }
    for sentence in advice::sentences(report) {
        writeln!(out, "{}", printable(&sentence))?;
    }
    page.map_or(Ok(()), |page| writeln!(out, "See {} for the charts.", page.display()))
}
