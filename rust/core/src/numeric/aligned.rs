//! Zeroed doubles that start on a cache line.

use std::ops::{Deref, DerefMut, Range};

use memmap2::MmapMut;

use super::memory;

/// From 4 MiB up, a buffer gets pages of its own.
const MAPPED: usize = 1 << 19;

#[derive(Debug)]
pub(crate) enum Aligned {
    Heap(Vec<f64>, Range<usize>),
    Mapped(MmapMut),
}

impl Aligned {
    pub fn zeros(len: usize) -> Self {
        memory::require(len);
        if len >= MAPPED
            && let Ok(pages) = MmapMut::map_anon(len * size_of::<f64>())
        {
            // Faults and address lookups in small pages take a quarter of a large fit's time.
            #[cfg(target_os = "linux")]
            let _ = pages.advise(memmap2::Advice::HugePage);
            return Self::Mapped(pages);
        }
        let storage = vec![0.0; len + 7];
        let start = storage.as_ptr().align_offset(64).min(7);
        Self::Heap(storage, start..start + len)
    }
}

impl Deref for Aligned {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        match self {
            Self::Heap(storage, used) => &storage[used.clone()],
            Self::Mapped(pages) => bytemuck::cast_slice(pages),
        }
    }
}

impl DerefMut for Aligned {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        match self {
            Self::Heap(storage, used) => &mut storage[used.clone()],
            Self::Mapped(pages) => bytemuck::cast_slice_mut(pages),
        }
    }
}

impl Clone for Aligned {
    fn clone(&self) -> Self {
        let mut copy = Self::zeros(self.len());
        copy.copy_from_slice(self);
        copy
    }
}
