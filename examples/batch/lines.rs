//! The lines of a log, however it was saved. They come one by one, since a log may be larger than the memory.

use std::fs::File;
use std::io::{self, BufReader, Bytes, Cursor, Read};
use std::path::Path;

use flate2::read::MultiGzDecoder;

/// The limit on the size of a log, which also holds after unpacking.
const MOST_BYTES: u64 = 4 << 30;
const TOO_LARGE: &str = "the log is larger than the limit of 4 GiB";
/// JSON has a lower limit, since it is read whole.
const MOST_JSON_BYTES: u64 = 1 << 30;
const JSON_TOO_LARGE: &str = "the workload is larger than the limit of 1 GiB";
/// This many bytes are read to tell the kind of file.
const START_BYTES: u64 = 1024;
const LONGEST_LINE: usize = 1 << 16;

/// Each line is trimmed. No field that is used can have letters beyond ASCII, so their code page does not matter.
pub struct Lines {
    bytes: Bytes<BufReader<Box<dyn Read>>>,
    count: u64,
    /// Puts two bytes together, if the text is in UTF-16.
    utf16: Option<fn([u8; 2]) -> u16>,
    follows_return: bool,
    is_json: bool,
}

/// The first bytes, and a reader that still has them.
fn peek(mut source: impl Read + 'static) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut start = Vec::new();
    source.by_ref().take(START_BYTES).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(source))))
}

impl Lines {
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let length = file.metadata()?.len();
        if length > MOST_BYTES {
            return Err(io::Error::other(TOO_LARGE));
        }
        let (mut start, mut source) = peek(file)?;
        if start.starts_with(&[0x1f, 0x8b]) {
            (start, source) = peek(MultiGzDecoder::new(source)).map_err(explain)?;
        }
        let utf16: Option<fn([u8; 2]) -> u16> = match start[..] {
            [0x1f, 0x8b, ..] | [b'P', b'K', 3, 4] | [b'B', b'Z', b'h', _] | [0xfd, b'7', ..] | [0x28, 0xb5, ..] => {
                return Err(io::Error::other("it is compressed, and not just with gzip; unpack it first"));
            }
            [0xff, 0xfe, ..] | [_, 0, ..] => Some(u16::from_le_bytes),
            [0xfe, 0xff, ..] | [0, _, ..] => Some(u16::from_be_bytes),
            _ => None,
        };
        // A byte-order mark has no ASCII in it, in any encoding.
        let is_json = start.iter().find(|byte| byte.is_ascii_graphic()) == Some(&b'{');
        if is_json && length > MOST_JSON_BYTES {
            return Err(io::Error::other(JSON_TOO_LARGE));
        }
        Ok(Self { bytes: BufReader::new(source).bytes(), count: 0, utf16, follows_return: false, is_json })
    }

    pub fn is_json(&self) -> bool {
        self.is_json
    }

    /// The whole file, whose lines may have any length. A text that is neither UTF-8 nor UTF-16 is read as Latin-1.
    pub fn into_json(self) -> io::Result<String> {
        let bytes = self.bytes.take(MOST_JSON_BYTES as usize + 1).collect::<io::Result<Vec<u8>>>().map_err(explain)?;
        if bytes.len() as u64 > MOST_JSON_BYTES {
            return Err(io::Error::other(JSON_TOO_LARGE));
        }
        let mut text = match self.utf16 {
            Some(join) => String::from_utf16_lossy(&Vec::from_iter(bytes.as_chunks().0.iter().copied().map(join))),
            None => String::from_utf8(bytes)
                .unwrap_or_else(|flaw| flaw.as_bytes().iter().copied().map(char::from).collect()),
        };
        text.truncate(text.trim_end_matches('\u{1a}').len());
        text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
        Ok(text)
    }

    /// The next byte, or the next two of UTF-16.
    fn unit(&mut self) -> io::Result<Option<u16>> {
        let Some(first) = self.bytes.next().transpose()? else { return Ok(None) };
        let Some(join) = self.utf16 else { return Ok(Some(first.into())) };
        Ok(self.bytes.next().transpose()?.map(|second| join([first, second])))
    }

    fn line(&mut self) -> io::Result<Option<String>> {
        let mut units = Vec::with_capacity(128);
        loop {
            let unit = self.unit().map_err(explain)?;
            self.count += if self.utf16.is_some() { 2 } else { 1 };
            let follows_return = self.follows_return;
            self.follows_return = unit == Some(0x0d);
            match (follows_return, unit) {
                (_, None) if units.is_empty() => return Ok(None),
                (_, Some(_)) if self.count > MOST_BYTES => return Err(io::Error::other(TOO_LARGE)),
                (true, Some(0x0a)) => {}
                (_, None | Some(0x0a | 0x0d)) => break,
                (_, Some(0)) => return Err(io::Error::other("this is not text in UTF-8, UTF-16 or a code page")),
                _ if units.len() == LONGEST_LINE => {
                    return Err(io::Error::other(format!("a line can have at most {LONGEST_LINE} characters")));
                }
                (_, Some(unit)) => units.push(unit),
            }
        }
        let line = match self.utf16 {
            Some(_) => String::from_utf16_lossy(&units),
            None => String::from_utf8_lossy(&Vec::from_iter(units.iter().map(|&unit| unit as u8))).into_owned(),
        };
        Ok(Some(line.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}' || c == '\u{1a}').to_owned()))
    }
}

fn explain(cause: io::Error) -> io::Error {
    match cause.kind() {
        io::ErrorKind::UnexpectedEof => io::Error::other("the gzipped file is cut off"),
        _ => cause,
    }
}

impl Iterator for Lines {
    type Item = io::Result<String>;

    fn next(&mut self) -> Option<Self::Item> {
        self.line().transpose()
    }
}
