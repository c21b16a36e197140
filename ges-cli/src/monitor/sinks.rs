//! The trait for a place that samples go to, and the sinks for standard error and for CSV.

use std::fmt::Write as _;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;

use ges_runtime::print_line;
use serde_json::Value;

use super::readings::{COLUMNS, Sample};
use crate::table::write_csv;
use crate::values::{number, printable};

pub(super) trait Sink: Send {
    /// An error of the kind `ResourceBusy` means that nothing was written, and that a later try may succeed.
    fn write(&mut self, sample: &Sample) -> io::Result<()>;
}

/// Standard error, with a line of `key=value` for each subject.
pub(super) struct Log;

impl Sink for Log {
    fn write(&mut self, sample: &Sample) -> io::Result<()> {
        for (subject, figures) in &sample.subjects {
            let mut line = format!("monitor: wall_s={:.3} scope={}", sample.wall_s, subject.scope());
            for (key, label) in subject.labels() {
                let _ = write!(line, " {key}={label}");
            }
            for &(name, value) in figures {
                let _ = write!(line, " {name}={}", number(value, 6));
            }
            print_line(format_args!("{}", printable(&line)));
        }
        Ok(())
    }
}

pub(super) struct Csv(File);

impl Csv {
    /// Opens the file. If it has the rows of an earlier run, the new rows are appended.
    pub fn open(path: &Path) -> io::Result<Self> {
        let mut file = File::options().read(true).append(true).create(true).open(path)?;
        let mut header: Vec<u8> = Vec::new();
        write_csv([&COLUMNS.map(Value::from).to_vec()], &mut header)?;
        if file.metadata()?.len() == 0 {
            return file.write_all(&header).map(|()| Self(file));
        }
        let mut start: Vec<u8> = Vec::new();
        (&file).take(header.len() as u64).read_to_end(&mut start)?;
        if start != header {
            return Err(io::Error::other("the file holds something else, and is left as it is"));
        }
        let mut last = [0];
        file.seek(SeekFrom::End(-1))?;
        file.read_exact(&mut last)?;
        if last != *b"\n" {
            return Err(io::Error::other("its last row is cut off; remove that, or name another file"));
        }
        Ok(Self(file))
    }
}

impl Sink for Csv {
    /// Writes all rows of a sample at once, so that a killed run leaves whole rows.
    fn write(&mut self, sample: &Sample) -> io::Result<()> {
        let mut rows = Vec::new();
        write_csv(&sample.rows(), &mut rows)?;
        let length = self.0.metadata()?.len();
        // A full disk may take a part of the rows, which would spoil the file for later samples and runs.
        let written = self.0.write_all(&rows);
        if written.is_err() {
            let _ = self.0.set_len(length);
        }
        written
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monitor::readings::Subject;

    #[test]
    fn a_file_of_the_first_release_is_appended_to() {
        let earlier = concat!(
            r#""format","run","sample","wall_s","time_s","scope","number","peer","metric","name","value""#,
            "\n",
            r#"1,"2026-01-01T00:00:00.000Z-1",1,0.0,0.0,"core",0,"","","meetings_total",7"#,
            "\n",
        );
        let path = std::env::temp_dir().join(format!("ges-monitor-{}.csv", std::process::id()));
        std::fs::write(&path, earlier).unwrap();
        let mut sample = Sample::default();
        sample.subjects.push((Subject::Core(0), vec![("barriers_total", 3.0)]));
        Csv::open(&path).unwrap().write(&sample).unwrap();

        let text = std::fs::read_to_string(&path).unwrap();
        std::fs::remove_file(&path).unwrap();
        assert_eq!(text.strip_prefix(earlier), Some("1,\"\",0,0.0,0.0,\"core\",0,\"\",\"\",\"barriers_total\",3\n"));
    }
}
