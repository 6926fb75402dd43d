//! Vector arithmetic, with the instruction set chosen at run time.
//!
//! This folder holds all the `unsafe` of the project. An intrinsic is unsafe because the processor
//! may lack it, so the register types are named in one place only, the `kernel!` macro, which asks
//! `level()` first. Loads and stores go through bounds-checked slices.
//!
//! We do not use a crate for this: `fearless_simd` leaves AVX-512 unused before Ice Lake, `wide`
//! chooses at build time, and the packing of censored rows needs a compressing store.
#![allow(unsafe_code)]

mod lanes;
#[cfg(target_arch = "aarch64")]
pub(crate) mod neon;
mod portable;
mod singles;
#[cfg(target_arch = "x86_64")]
pub(crate) mod x86;
#[cfg(target_arch = "x86_64")]
mod x86_singles;

use std::sync::OnceLock;

pub(crate) use lanes::{Mask, V};
pub(crate) use singles::{BATCH, Pack, S};

/// Columns are padded to a multiple of this: the widest `V`.
pub const PAD: usize = 16;

/// One hardware register of doubles.
pub(crate) trait Register: Copy {
    const LANES: usize;
    /// The side of the largest square of accumulators that stays in registers.
    const TILE: usize;
    type Mask: Copy;
    type Singles: singles::Singles;

    fn splat(value: f64) -> Self;
    fn load(from: &[f64]) -> Self;
    fn store(self, to: &mut [f64]);
    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    fn div(self, other: Self) -> Self;
    /// `self * factor + addend`, fused where the hardware can.
    fn mul_add(self, factor: Self, addend: Self) -> Self;
    fn min(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    fn sqrt(self) -> Self;
    fn and(self, other: Self) -> Self;
    fn or(self, other: Self) -> Self;
    fn xor(self, other: Self) -> Self;
    /// The wrapping sum of the bits as integers.
    fn add_bits(self, other: Self) -> Self;
    fn shift_left(self, places: u32) -> Self;
    fn shift_right(self, places: u32) -> Self;
    fn less(self, other: Self) -> Self::Mask;
    fn select(mask: Self::Mask, yes: Self, no: Self) -> Self;
    fn mask_bits(mask: Self::Mask) -> u8;
    fn sum(self) -> f64;
    /// Moves the lanes whose bit is set to the front; the rest are unspecified.
    fn compress(self, bits: u8) -> Self;

    /// Runs an `#[inline(always)]` closure as a function of its own that has this instruction
    /// set, so that a long formula is compiled once however many kernels use it.
    #[inline(never)]
    fn outlined<T>(work: impl FnOnce() -> T) -> T {
        work()
    }
}

/// Asks for memory that is about to be read, so that it arrives during other work.
#[inline(always)]
pub(crate) fn prefetch(values: &[f64]) {
    #[cfg(target_arch = "x86_64")]
    for value in values.iter().step_by(8) {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        // SAFETY: every x86-64 has the instruction, and it reads and writes nothing.
        unsafe { _mm_prefetch::<_MM_HINT_T1>(std::ptr::from_ref(value).cast()) };
    }
    let _ = values;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Portable,
    Neon,
    Avx2,
    Avx512,
}

impl Level {
    pub fn name(self) -> &'static str {
        match self {
            Self::Portable => "portable",
            Self::Neon => "neon",
            Self::Avx2 => "avx2",
            Self::Avx512 => "avx512",
        }
    }
}

/// The instruction sets this processor has, the widest last.
pub fn available() -> Vec<Level> {
    #[allow(unused_mut)]
    let mut levels = vec![Level::Portable];
    #[cfg(target_arch = "aarch64")]
    if std::arch::is_aarch64_feature_detected!("neon") {
        levels.push(Level::Neon);
    }
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::is_x86_feature_detected as has;
        if has!("avx2") && has!("fma") && has!("popcnt") {
            levels.push(Level::Avx2);
            if has!("avx512f") && has!("avx512dq") && has!("avx512vl") {
                levels.push(Level::Avx512);
            }
        }
    }
    levels
}

static CHOSEN: OnceLock<Level> = OnceLock::new();

/// Fixes the instruction set by name. False if the processor lacks it or another is in use.
pub fn choose(name: &str) -> bool {
    let wanted = available().into_iter().find(|level| level.name() == name);
    wanted.is_some_and(|level| *CHOSEN.get_or_init(|| level) == level)
}

/// The instruction set in use: always one of `available()`.
#[inline]
pub fn level() -> Level {
    #[cfg(test)]
    if let Some(level) = FORCED.get() {
        return level;
    }
    *CHOSEN.get_or_init(|| available().pop().unwrap_or(Level::Portable))
}

#[cfg(test)]
thread_local!(static FORCED: std::cell::Cell<Option<Level>> = const { std::cell::Cell::new(None) });

/// Runs `work` once on each instruction set, the portable one first.
#[cfg(test)]
pub(crate) fn on_every_level<T>(work: impl Fn() -> T) -> Vec<T> {
    let run = |level| {
        FORCED.set(Some(level));
        let result = work();
        FORCED.set(None);
        result
    };
    available().into_iter().map(run).collect()
}

/// Defines a plain function from a body that is generic over the register.
///
/// Whatever the body calls with `R` must be `#[inline(always)]`, and must not be a closure:
/// code that is not inlined is compiled without the instruction set, and is very slow.
macro_rules! kernel {
    ($(#[$attribute:meta])* $visibility:vis fn $name:ident<$register:ident>
        ($($argument:ident: $type:ty),* $(,)?) $(-> $result:ty)? $body:block) => {
        $(#[$attribute])*
        #[allow(unsafe_code)]
        $visibility fn $name($($argument: $type),*) $(-> $result)? {
            use $crate::numeric::vector::{self, Level, Register};

            #[inline(always)]
            #[allow(clippy::extra_unused_type_parameters)]
            fn body<$register: Register>($($argument: $type),*) $(-> $result)? $body

            #[cfg(target_arch = "x86_64")]
            #[target_feature(enable = "avx512f,avx512dq,avx512vl,avx2,fma,popcnt")]
            fn avx512($($argument: $type),*) $(-> $result)? {
                body::<vector::x86::Avx512>($($argument),*)
            }

            #[cfg(target_arch = "x86_64")]
            #[target_feature(enable = "avx2,fma,popcnt")]
            fn avx2($($argument: $type),*) $(-> $result)? {
                body::<vector::x86::Avx2>($($argument),*)
            }

            match vector::level() {
                // SAFETY: `level` only reports instruction sets that were detected.
                #[cfg(target_arch = "x86_64")]
                Level::Avx512 => unsafe { avx512($($argument),*) },
                // SAFETY: as above.
                #[cfg(target_arch = "x86_64")]
                Level::Avx2 => unsafe { avx2($($argument),*) },
                #[cfg(target_arch = "aarch64")]
                Level::Neon => body::<vector::neon::Neon>($($argument),*),
                _ => body::<f64>($($argument),*),
            }
        }
    };
}
pub(crate) use kernel;
