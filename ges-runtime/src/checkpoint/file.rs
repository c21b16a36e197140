//! The file of a checkpoint: a signature, a version, and blocks.
//!
//! ```text
//! | "GES checkpoint\n\0" | version: u32 | kind: u8, length: u64, bytes, CRC-32 of the file so far: u32 | ..
//! ```
//!
//! Numbers are little-endian. A block's checksum is verified before the block is decoded.

use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crc32fast::Hasher;
use ges_core::engine::Part;
use ges_core::{Error, Result};

const SIGNATURE: &[u8; 16] = b"GES checkpoint\n\0";
/// The format that is written. All earlier ones are read too.
const VERSION: u32 = 2;
const UNFINISHED: &str = ".partial";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Block {
    Head = 1,
    Setup = 2,
    World = 3,
    Manifest = 4,
    Entities = 5,
    OrphanEvents = 6,
    Flows = 7,
    CoreMetrics = 8,
    End = 9,
    // Format 2 has added the kinds below.
    Details = 10,
    Tables = 11,
    EntityMeters = 12,
    Properties = 13,
}

impl From<Part> for Block {
    fn from(part: Part) -> Self {
        match part {
            Part::Manifest => Self::Manifest,
            Part::Entities => Self::Entities,
            Part::OrphanEvents => Self::OrphanEvents,
            Part::Flows => Self::Flows,
            Part::CoreMetrics => Self::CoreMetrics,
        }
    }
}

/// Writes a temporary file beside its target, and renames it only when all is on the disk. Dropping a writer removes
/// the temporary file.
pub(super) struct Writer {
    file: BufWriter<File>,
    sum: Hasher,
    temporary: PathBuf,
    target: PathBuf,
}

impl Writer {
    pub fn create(path: &Path) -> io::Result<Self> {
        static MADE: AtomicU64 = AtomicU64::new(0);
        // A symbolic link is followed, even to a file that does not exist yet, so that it goes on pointing to the
        // checkpoint.
        let link_target = || fs::read_link(path).map_or(path.to_owned(), |target| path.with_file_name(target));
        let target = fs::canonicalize(path).or_else(|_| std::path::absolute(link_target()))?;
        let old = replaceable(&target)?;
        let name = target.file_name().filter(|_| !path.as_os_str().as_encoded_bytes().ends_with(b"/"));
        let mut name = name.ok_or_else(|| io::Error::other("that is not the name of a file"))?.to_owned();
        remove_abandoned(&target);
        name.push(format!(".{}-{}{UNFINISHED}", std::process::id(), MADE.fetch_add(1, Relaxed)));
        let temporary = target.with_file_name(name);
        let file = File::create_new(&temporary)?;
        // The lock tells other runs that this file is not abandoned. Where there are no locks, they leave every file
        // alone.
        let _ = file.try_lock();
        let mut writer = Self { file: BufWriter::new(file), sum: Hasher::new(), temporary, target };
        if let Some(old) = old {
            writer.file.get_ref().set_permissions(old.permissions())?;
        }
        writer.put(SIGNATURE)?;
        writer.put(&VERSION.to_le_bytes())?;
        Ok(writer)
    }

    fn put(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.sum.update(bytes);
        self.file.write_all(bytes)
    }

    pub fn block(&mut self, kind: Block, bytes: &[u8]) -> io::Result<()> {
        self.put(&[kind as u8])?;
        self.put(&(bytes.len() as u64).to_le_bytes())?;
        self.put(bytes)?;
        // A CRC that covered its own value would start anew, and miss blocks that change places.
        self.file.write_all(&self.sum.clone().finalize().to_le_bytes())
    }

    pub fn commit(mut self) -> io::Result<()> {
        self.block(Block::End, &[])?;
        self.file.flush()?;
        self.file.get_ref().sync_all()?;
        fs::rename(&self.temporary, &self.target)?;
        // Not every system can sync a folder. Without that, a crash may leave the old file or the new one, and each is
        // complete.
        if let Some(folder) = self.target.parent() {
            let _ = File::open(folder).and_then(|folder| folder.sync_all());
        }
        Ok(())
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.temporary);
    }
}

/// Checks that a checkpoint could be written to `path`.
pub(crate) fn probe(path: &Path) -> Result<()> {
    let refuse = |cause| Error::input(format_args!("cannot write a checkpoint to {}: {cause}", path.display()));
    Writer::create(path).map(drop).map_err(refuse)
}

/// The metadata of the checkpoint at `target`, if there is one. Anything else at that path is an error, since it must
/// not be replaced.
fn replaceable(target: &Path) -> io::Result<Option<fs::Metadata>> {
    let Ok(old) = fs::metadata(target) else { return Ok(None) };
    let mut start = Vec::new();
    if old.is_file() {
        File::open(target)?.take(SIGNATURE.len() as u64).read_to_end(&mut start)?;
    }
    if old.is_file() && SIGNATURE.starts_with(&start) {
        Ok(Some(old))
    } else {
        Err(io::Error::other("something that is not a checkpoint has that name"))
    }
}

/// Removes the temporary files of runs that were killed while they wrote to `target`.
fn remove_abandoned(target: &Path) {
    let (Some(folder), Some(name)) = (target.parent(), target.file_name().and_then(|name| name.to_str())) else {
        return;
    };
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let found = entry.file_name();
        let numbers =
            found.to_str().and_then(|found| found.strip_prefix(name)?.strip_prefix('.')?.strip_suffix(UNFINISHED));
        let is_ours = numbers
            .and_then(|numbers| numbers.split_once('-'))
            .is_some_and(|(process, count)| process.parse::<u32>().is_ok() && count.parse::<u64>().is_ok());
        if is_ours && File::options().write(true).open(entry.path()).is_ok_and(|file| file.try_lock().is_ok()) {
            let _ = fs::remove_file(entry.path());
        }
    }
}

pub(super) struct Reader {
    version: u32,
    file: BufReader<File>,
    sum: Hasher,
    /// The bytes that are yet to be read.
    left: u64,
    /// A block that has been read, but was not of the kind asked for.
    ahead: Option<(u8, Vec<u8>)>,
}

fn damaged(how: &str) -> Error {
    Error::input(format_args!("it is damaged: {how}"))
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        let about = fs::metadata(path).map_err(Error::input)?;
        let foreign = || Error::input("it is not a checkpoint of GES");
        let file = about.is_file().then(|| File::open(path)).ok_or_else(foreign)?.map_err(Error::input)?;
        let left = file.metadata().map_err(Error::input)?.len();
        let mut reader = Self { version: VERSION, file: BufReader::new(file), sum: Hasher::new(), left, ahead: None };
        let start: Vec<u8> = reader.take(left.min(SIGNATURE.len() as u64))?;
        if start.is_empty() || !SIGNATURE.starts_with(&start) {
            return Err(foreign());
        }
        match u32::from_le_bytes(reader.array()?) {
            version @ 1..=VERSION => Ok(Self { version, ..reader }),
            other => Err(Error::input(format_args!(
                "it has format {other}, and this release of GES reads up to format {VERSION}"
            ))
            .with_remedy("use the release that wrote it, or a later one")),
        }
    }

    pub fn version(&self) -> u32 {
        self.version
    }

    fn take(&mut self, length: u64) -> Result<Vec<u8>> {
        self.left = self.left.checked_sub(length).ok_or_else(|| damaged("it ends too early"))?;
        // A damaged length may span all the rest of a large file, so the allocation must be able to fail.
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(length as usize).map_err(|_| {
            Error::input(format_args!("it is damaged, or a block of {length} bytes does not fit into the memory"))
        })?;
        bytes.resize(length as usize, 0);
        self.file.read_exact(&mut bytes).map_err(Error::input)?;
        self.sum.update(&bytes);
        Ok(bytes)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        Ok(self.take(N as u64)?.try_into().expect("it has that length"))
    }

    fn read_block(&mut self) -> Result<(u8, Vec<u8>)> {
        let [kind] = self.array()?;
        let length = u64::from_le_bytes(self.array()?);
        let bytes = self.take(length)?;
        let sum = self.sum.clone();
        let stored = u32::from_le_bytes(self.array()?);
        self.sum = sum;
        if stored == self.sum.clone().finalize() { Ok((kind, bytes)) } else { Err(damaged("a checksum is wrong")) }
    }

    /// The next block, if it is of this kind.
    pub fn next(&mut self, kind: Block) -> Result<Option<Vec<u8>>> {
        if self.ahead.is_none() {
            self.ahead = Some(self.read_block()?);
        }
        Ok(self.ahead.take_if(|(found, _)| *found == kind as u8).map(|(_, bytes)| bytes))
    }

    pub fn expect(&mut self, kind: Block) -> Result<Vec<u8>> {
        self.next(kind)?.ok_or_else(ges_core::wire::unreadable)
    }

    /// Checks that the file ends here, and returns the checksum of the whole.
    pub fn finish(mut self) -> Result<u32> {
        self.expect(Block::End)?;
        if self.left == 0 { Ok(self.sum.finalize()) } else { Err(damaged("something follows its end")) }
    }
}
