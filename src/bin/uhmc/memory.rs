//! Running out of memory is a failure with a message, not an abort.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::Write;

use crate::status::FAILURE;

struct Reporting;

#[global_allocator]
static ALLOCATOR: Reporting = Reporting;

fn checked(memory: *mut u8) -> *mut u8 {
    if memory.is_null() {
        // Standard error has no buffer, so this allocates nothing.
        let message = b"error: too little memory; use fewer threads, a smaller model, or a larger machine\n";
        drop(std::io::stderr().write_all(message));
        std::process::exit(FAILURE.into());
    }
    memory
}

// SAFETY: every call goes to the system's allocator unchanged, under the caller's own guarantees.
unsafe impl GlobalAlloc for Reporting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        checked(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        checked(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        checked(unsafe { System.realloc(memory, layout, size) })
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        unsafe { System.dealloc(memory, layout) }
    }
}
