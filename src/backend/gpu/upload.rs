//! One thread's way to the device: a buffer that it fills, and that a batch copies from.
//!
//! The queue's own writes would take fresh memory for every batch, and one thread would copy for all.

use wgpu::BufferUsages;

use super::context::Gpu;
use crate::base::error::Result;

/// Between two trips its buffer is mapped.
#[derive(Default)]
pub(super) struct Upload {
    buffer: Option<wgpu::Buffer>,
    /// Those of the last filling.
    pub words: usize,
}

impl Upload {
    pub fn fill(&mut self, gpu: &Gpu, words: &[u32]) -> Result<()> {
        let bytes = 4 * words.len() as u64;
        let roomy = self.buffer.take().filter(|buffer| buffer.size() >= bytes).unwrap_or_else(|| {
            gpu.device.create_buffer(&wgpu::BufferDescriptor {
                label: None,
                size: 4 * gpu.with_room_to_grow(words.len()) as u64,
                usage: BufferUsages::MAP_WRITE | BufferUsages::COPY_SRC,
                mapped_at_creation: true,
            })
        });
        let view = self.buffer.insert(roomy).get_mapped_range_mut(..bytes);
        view.map_err(|cause| gpu.failure(cause))?.copy_from_slice(bytemuck::cast_slice(words));
        self.words = words.len();
        Ok(())
    }

    /// Has the `encoder` copy its words into the `inbox`, from word `first` on. It must then be mapped again.
    pub fn send(&self, encoder: &mut wgpu::CommandEncoder, inbox: &wgpu::Buffer, first: usize) {
        self.buffer().unmap();
        encoder.copy_buffer_to_buffer(self.buffer(), 0, inbox, 4 * first as u64, 4 * self.words as u64);
    }

    pub fn buffer(&self) -> &wgpu::Buffer {
        self.buffer.as_ref().expect("a cargo is filled before it is sent")
    }
}
