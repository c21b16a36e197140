//! Blocks of memory for short-lived values: large arguments of calls, and the places that hold entities.
//!
//! Every block comes from the global allocator, so any thread may free it. A thread keeps the small blocks that it
//! frees on one free list per size class, so a steady stream of calls allocates nothing.

#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ptr::{self, NonNull};

/// The step between size classes, and the alignment of every block on a free list.
const STEP: usize = 16;
const CLASSES: usize = 64;
const BYTES_PER_LIST: usize = 1 << 20;

/// The free list of one size class. The first word of each block points to the next block.
struct List {
    head: Cell<Option<NonNull<u8>>>,
    bytes: Cell<usize>,
}

struct Lists([List; CLASSES]);

thread_local! {
    static LISTS: Lists = const { Lists([const { List { head: Cell::new(None), bytes: Cell::new(0) } }; CLASSES]) };
}

impl List {
    #[inline]
    fn pop(&self, size: usize) -> Option<NonNull<u8>> {
        let block = self.head.get()?;
        // SAFETY: `free` wrote the link into this block, which has been ours since.
        self.head.set(unsafe { block.cast().read() });
        self.bytes.set(self.bytes.get() - size);
        Some(block)
    }
}

impl Drop for Lists {
    fn drop(&mut self) {
        for (class, list) in self.0.iter().enumerate() {
            let layout = class_layout(class);
            while let Some(block) = list.pop(layout.size()) {
                // SAFETY: the blocks of a list were allocated with the layout of its class.
                unsafe { alloc::dealloc(block.as_ptr(), layout) };
            }
        }
    }
}

/// The size class of a layout that is not empty, or `None` if the layout is too large or too strictly aligned.
#[inline]
fn class_of(layout: Layout) -> Option<usize> {
    (layout.size() <= STEP * CLASSES && layout.align() <= STEP).then(|| (layout.size() - 1) / STEP)
}

#[inline]
fn class_layout(class: usize) -> Layout {
    Layout::from_size_align((class + 1) * STEP, STEP).expect("a small size and a power of two")
}

/// Returns an uninitialised block that fits `layout`.
#[inline]
pub(crate) fn allocate(mut layout: Layout) -> NonNull<u8> {
    if layout.size() == 0 {
        return NonNull::new(ptr::without_provenance_mut(layout.align())).expect("an alignment is not zero");
    }
    if let Some(class) = class_of(layout) {
        layout = class_layout(class);
        if let Ok(Some(block)) = LISTS.try_with(|lists| lists.0[class].pop(layout.size())) {
            return block;
        }
    }
    // SAFETY: the size is not zero.
    NonNull::new(unsafe { alloc::alloc(layout) }).unwrap_or_else(|| alloc::handle_alloc_error(layout))
}

/// Puts a block on its free list, or deallocates it if that list is full or the block has no size class.
///
/// # Safety
///
/// `block` came from [`allocate`] with the same layout, and is never used again.
#[inline]
pub(crate) unsafe fn free(block: NonNull<u8>, mut layout: Layout) {
    if layout.size() == 0 {
        return;
    }
    if let Some(class) = class_of(layout) {
        layout = class_layout(class);
        let kept = LISTS.try_with(|lists| {
            let list = &lists.0[class];
            let has_room = list.bytes.get() < BYTES_PER_LIST;
            if has_room {
                // SAFETY: the block is ours now, and at least a word in size and alignment.
                unsafe { block.cast().write(list.head.replace(Some(block))) };
                list.bytes.set(list.bytes.get() + layout.size());
            }
            has_room
        });
        if kept == Ok(true) {
            return;
        }
    }
    // SAFETY: `allocate` rounded the layout in the same way.
    unsafe { alloc::dealloc(block.as_ptr(), layout) };
}
