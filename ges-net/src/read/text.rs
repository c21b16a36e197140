//! Reads a text file, however it was saved.

use std::fmt;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use ges_core::{Error, Result};

const MOST_BYTES: u64 = 1 << 30;

/// Reads a text file as people save them, for a model's own input.
///
/// A byte-order mark decides the encoding, and UTF-16 is known without one too. A file that is not valid UTF-8 is read
/// in the encoding that its XML declaration names, or else as Latin-1. Every line of the result ends in `\n`.
///
/// # Errors
///
/// If the file cannot be read, is 1 GiB or larger, or is not text in one encoding.
pub fn read_text(path: impl AsRef<Path>) -> Result<String> {
    let (path, mut bytes) = (path.as_ref(), Vec::new());
    let failure = |cause: &dyn fmt::Display| Error::input(format_args!("{}: {cause}", path.display()));
    let read = std::fs::File::open(path).and_then(|file| file.take(MOST_BYTES).read_to_end(&mut bytes));
    if read.map_err(|cause| failure(&cause))? as u64 == MOST_BYTES {
        return Err(failure(&"it is 1 GiB or larger"));
    }
    decode(&bytes).map_err(|cause| failure(&cause))
}

fn decode(bytes: &[u8]) -> Result<String, String> {
    let (encoding, mark) = match bytes {
        [0x1f, 0x8b, ..] | [b'P', b'K', 3, 4, ..] => return Err("it is compressed; unpack it first".to_owned()),
        [1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, ..] => (UTF_16BE, 0),
        _ => Encoding::for_bom(bytes).map_or_else(|| unmarked(bytes).map(|encoding| (encoding, 0)), Ok)?,
    };
    let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]);
    let text =
        text.filter(|text| !text.contains('\0')).ok_or_else(|| format!("it is not text in {}", encoding.name()))?;
    Ok(tidy(&text))
}

/// Editors change the encoding of a file and leave its declaration, so that counts only where UTF-8 cannot be meant.
fn unmarked(bytes: &[u8]) -> Result<&'static Encoding, String> {
    let Err(flaw) = str::from_utf8(bytes) else { return Ok(UTF_8) };
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(200)]);
    let declaration = head.trim_start().strip_prefix("<?xml").and_then(|rest| rest.split("?>").next());
    let label = declaration.and_then(|text| text.split_once("encoding")?.1.split(['"', '\'']).nth(1));
    let declared = label.and_then(|label| Encoding::for_label_no_replacement(label.as_bytes()));
    match declared.filter(|declared| declared.output_encoding() != UTF_8) {
        Some(declared) => Ok(declared),
        // Latin-1 all but never looks like UTF-8 by accident.
        None if bytes.utf8_chunks().all(|chunk| chunk.valid().is_ascii()) => Ok(WINDOWS_1252),
        None => {
            let line = 1 + bytes[..flaw.valid_up_to()].iter().filter(|&&byte| byte == b'\n').count();
            Err(format!("line {line}: this is not UTF-8, and the file is not Latin-1 either; save it as UTF-8"))
        }
    }
}

/// Without marks at its ends, and with one kind of line end.
pub(super) fn tidy(text: &str) -> String {
    text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').replace("\r\n", "\n").replace('\r', "\n")
}
