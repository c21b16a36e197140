//! Reads a text file, however it was saved.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use ges_core::{Error, Result};

pub(super) const MOST_BYTES: u64 = 1 << 30;
/// This many bytes are read first, so that a large file of another kind is refused without reading the rest.
const HEAD: u64 = 64 << 10;

/// Reads a text file as people save them, for a model's own input.
///
/// A byte-order mark decides the encoding, and UTF-16 is known without one too. A file that is not valid UTF-8 is read
/// in the encoding that its XML declaration names, or else as Latin-1. Every line of the result ends in `\n`.
///
/// # Errors
///
/// If the file cannot be read, is larger than 1 GiB, or is not text in one encoding.
pub fn read_text(path: impl AsRef<Path>) -> Result<String> {
    read_text_within(path.as_ref(), |_| MOST_BYTES)
}

/// Reads a text file as [`read_text`] does, with a limit in bytes that `most` derives from the start of the file.
#[doc(hidden)]
pub fn read_text_within(path: &Path, most: impl FnOnce(&str) -> u64) -> Result<String> {
    read(path, most).and_then(decode).map_err(|cause| Error::input(format_args!("{}: {cause}", path.display())))
}

fn read(path: &Path, most: impl FnOnce(&str) -> u64) -> Result<Vec<u8>, String> {
    let file = File::open(path).map_err(|cause| cause.to_string())?;
    let mut bytes: Vec<u8> = Vec::new();
    (&file).take(HEAD).read_to_end(&mut bytes).map_err(|cause| cause.to_string())?;
    let (encoding, mark) = marked(&bytes)?.unwrap_or((UTF_8, 0));
    let (head, _) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if head.contains('\0') {
        return Err(not_text(encoding));
    }
    let most: u64 = most(&head);
    let length: u64 = file.metadata().map_or(0, |about| about.len());
    let too_large = || format!("it is larger than the limit of {} MiB", most >> 20);
    if length > most {
        return Err(too_large());
    }
    // A pipe has no length, and may have no end.
    bytes.try_reserve_exact((length as usize).saturating_sub(bytes.len())).map_err(|_| "out of memory")?;
    let mut rest = (&file).take(most.saturating_sub(bytes.len() as u64));
    rest.read_to_end(&mut bytes).map_err(|cause| cause.to_string())?;
    let has_more = (&file).read(&mut [0]).is_ok_and(|more| more > 0);
    if has_more { Err(too_large()) } else { Ok(bytes) }
}

fn not_text(encoding: &'static Encoding) -> String {
    format!("it is not text in {}", encoding.name())
}

/// The encoding that the first bytes show, and the length of its byte-order mark.
fn marked(bytes: &[u8]) -> Result<Option<(&'static Encoding, usize)>, &'static str> {
    match bytes {
        [0x1f, 0x8b, ..]
        | [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..]
        | [0xfd, b'7', b'z', b'X', b'Z', ..]
        | [0x28, 0xb5, 0x2f, 0xfd, ..] => Err("it is compressed; unpack it first"),
        [b'P', b'K', 3, 4, ..] => Err("it is compressed, or a workbook; unpack it, or save it as CSV"),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => Err("it is in UTF-32; save it as UTF-8"),
        [1..=255, 0, ..] => Ok(Some((UTF_16LE, 0))),
        [0, 1..=255, ..] => Ok(Some((UTF_16BE, 0))),
        _ => Ok(Encoding::for_bom(bytes)),
    }
}

fn decode(mut bytes: Vec<u8>) -> Result<String, String> {
    let (encoding, mark) = marked(&bytes)?.map_or_else(|| unmarked(&bytes).map(|encoding| (encoding, 0)), Ok)?;
    bytes.drain(..mark);
    let text = if encoding == UTF_8 {
        String::from_utf8(bytes).ok()
    } else {
        encoding.decode_without_bom_handling_and_without_replacement(&bytes).map(Cow::into_owned)
    };
    text.filter(|text| !text.contains('\0')).map(tidy).ok_or_else(|| not_text(encoding))
}

/// The encoding of a file without a byte-order mark. Editors change the encoding of a file and leave its XML
/// declaration, so the declaration counts only if the file is not valid UTF-8.
fn unmarked(bytes: &[u8]) -> Result<&'static Encoding, String> {
    let Err(flaw) = str::from_utf8(bytes) else { return Ok(UTF_8) };
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(200)]);
    let declaration = head.trim_start().strip_prefix("<?xml").and_then(|rest| rest.split("?>").next());
    let label = declaration.and_then(|text| text.split_once("encoding")?.1.split(['"', '\'']).nth(1));
    let declared = label.and_then(|label| Encoding::for_label_no_replacement(label.as_bytes()));
    match declared.filter(|declared| declared.output_encoding() != UTF_8) {
        Some(declared) => Ok(declared),
        // Latin-1 almost never forms a valid multi-byte sequence of UTF-8 by accident.
        None if bytes.utf8_chunks().all(|chunk| chunk.valid().is_ascii()) => Ok(WINDOWS_1252),
        None => {
            let line = 1 + bytes[..flaw.valid_up_to()].iter().filter(|&&byte| byte == b'\n').count();
            Err(format!("line {line}: this is not UTF-8, and the file is not Latin-1 either; save it as UTF-8"))
        }
    }
}

/// Removes byte-order marks from the start and Ctrl-Z from the end, and turns every line end into `\n`. The text is not
/// copied.
pub(super) fn tidy(mut text: String) -> String {
    text.truncate(text.trim_end_matches('\u{1a}').len());
    text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
    if !text.contains('\r') {
        return text;
    }
    let mut bytes = text.into_bytes();
    let mut previous: u8 = 0;
    bytes.retain(|&byte| {
        let ends_crlf = previous == b'\r' && byte == b'\n';
        previous = byte;
        !ends_crlf
    });
    for byte in &mut bytes {
        if *byte == b'\r' {
            *byte = b'\n';
        }
    }
    String::from_utf8(bytes).expect("only ASCII has changed")
}
