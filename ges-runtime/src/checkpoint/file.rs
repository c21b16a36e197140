//! The file of a checkpoint: a signature, a version, and blocks.
//!
//! ```text
//! | "GES checkpoint\n\0" | version: u32 | kind: u8, length: u64, bytes, CRC-32 of the file so far: u32 | ..
//! ```
//!
//! Numbers are little-endian. A block is checked before anything is made of it.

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
    // Format 2 has added the rest.
    Details = 10,
    Tables = 11,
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

/// Writes beside its target, and takes the target's place only when all is on the disk. Dropping it leaves nothing.
pub(super) struct Writer {
    file: BufWriter<File>,
    sum: Hasher,
    own: PathBuf,
    target: PathBuf,
}

impl Writer {
    pub fn create(path: &Path) -> io::Result<Self> {
        static MADE: AtomicU64 = AtomicU64::new(0);
        // A link goes on pointing to the checkpoint.
        let unborn = || fs::read_link(path).map_or(path.to_owned(), |target| path.with_file_name(target));
        let target = fs::canonicalize(path).or_else(|_| std::path::absolute(unborn()))?;
        let old = replaceable(&target)?;
        let name = target.file_name().filter(|_| !path.as_os_str().as_encoded_bytes().ends_with(b"/"));
        let mut name = name.ok_or_else(|| io::Error::other("that is not the name of a file"))?.to_owned();
        remove_abandoned(&target);
        name.push(format!(".{}-{}{UNFINISHED}", std::process::id(), MADE.fetch_add(1, Relaxed)));
        let own = target.with_file_name(name);
        let file = File::create_new(&own)?;
        // The lock tells other runs that this file is not abandoned. Without locks, they leave it alone too.
        let _ = file.try_lock();
        let mut writer = Self { file: BufWriter::new(file), sum: Hasher::new(), own, target };
        old.into_iter().try_for_each(|old| writer.file.get_ref().set_permissions(old.permissions()))?;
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
        fs::rename(&self.own, &self.target)?;
        // Not every system can sync a folder. Either name that a crash leaves there is of a whole file.
        let _ = self.target.parent().map(|folder| File::open(folder).and_then(|folder| folder.sync_all()));
        Ok(())
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.own);
    }
}

/// Whether a checkpoint could be written there.
pub(crate) fn probe(path: &Path) -> Result<()> {
    let refuse = |cause| Error::input(format_args!("cannot write a checkpoint to {}: {cause}", path.display()));
    Writer::create(path).map(drop).map_err(refuse)
}

/// What is at `target`, unless it is something that must not be replaced.
fn replaceable(target: &Path) -> io::Result<Option<fs::Metadata>> {
    let Ok(old) = fs::metadata(target) else { return Ok(None) };
    let mut start = Vec::new();
    if old.is_file() {
        File::open(target)?.take(SIGNATURE.len() as u64).read_to_end(&mut start)?;
    }
    match old.is_file() && SIGNATURE.starts_with(&start) {
        true => Ok(Some(old)),
        false => Err(io::Error::other("something that is not a checkpoint has that name")),
    }
}

/// Removes what runs have left that were killed while they wrote to `target`.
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
    /// A block that was not of the kind asked for.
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
        if left == 0 || !SIGNATURE.starts_with(&reader.take(left.min(SIGNATURE.len() as u64))?) {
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
        // A damaged length may take in all the rest of the file.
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
        let ([kind], length) = (self.array()?, u64::from_le_bytes(self.array()?));
        let (bytes, sum) = (self.take(length)?, self.sum.clone());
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

    /// Returns the checksum of the whole.
    pub fn finish(mut self) -> Result<u32> {
        self.expect(Block::End)?;
        if self.left == 0 { Ok(self.sum.finalize()) } else { Err(damaged("something follows its end")) }
    }
}
