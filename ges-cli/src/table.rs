//! Tables, as CSV and as JSON.

use std::io::{self, Write};

use serde_json::Value;

use crate::values::printable;

/// A column of text is padded to at most this many characters.
const WIDEST_COLUMN: usize = 200;

/// The rows have a cell for each column.
pub(super) struct Table {
    pub columns: Vec<String>,
    pub rows: Vec<Vec<Value>>,
}

/// Text that a spreadsheet would run as a formula gets an apostrophe in front.
fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        // R takes only capitals for a truth value.
        Value::Bool(truth) => truth.to_string().to_uppercase(),
        Value::String(text) if text.trim_start_matches([' ', '\n']).starts_with(['=', '+', '-', '@', '\t', '\r']) => {
            format!("'{text}")
        }
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

/// Every text is quoted, so that a spreadsheet which splits at semicolons or tabs finds no formula inside one.
pub(super) fn write_csv<'a>(rows: impl IntoIterator<Item = &'a Vec<Value>>, out: impl Write) -> io::Result<()> {
    let mut writer = csv::WriterBuilder::new().quote_style(csv::QuoteStyle::NonNumeric).from_writer(out);
    for row in rows {
        writer.write_record(row.iter().map(cell))?;
    }
    writer.flush()
}

impl Table {
    pub fn csv(&self) -> String {
        let header: Vec<Value> = self.columns.iter().map(|name| Value::from(&**name)).collect();
        let mut out: Vec<u8> = Vec::new();
        write_csv([&header].into_iter().chain(&self.rows), &mut out).expect("the rows are of one length");
        String::from_utf8(out).expect("the cells are text")
    }

    /// A list with an object for each row, whose keys are in the order of the columns.
    pub fn json(&self) -> String {
        let field = |(name, cell): (&String, &Value)| format!("{}:{cell}", Value::from(&**name));
        let record =
            |row: &Vec<Value>| format!("{{{}}}", Vec::from_iter(self.columns.iter().zip(row).map(field)).join(","));
        format!("[\n{}\n]\n", Vec::from_iter(self.rows.iter().map(record)).join(",\n"))
    }
}

/// Converts a number for a table or for JSON. A whole number is written without a point.
pub(super) fn figure(value: f64) -> Value {
    if value.fract() == 0.0 && value.abs() < 2_f64.powi(53) { (value as i64).into() } else { value.into() }
}

/// Writes rows of one length as text, in columns.
pub(super) fn write_aligned(rows: &[Vec<String>], out: &mut dyn Write) -> io::Result<()> {
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    for row in rows {
        let pad =
            |(column, cell): (usize, &String)| format!("{:1$}", printable(cell), width(column).min(WIDEST_COLUMN));
        let cells: Vec<String> = row.iter().enumerate().map(pad).collect();
        writeln!(out, "{}", cells.join("  ").trim_end())?;
    }
    Ok(())
}
