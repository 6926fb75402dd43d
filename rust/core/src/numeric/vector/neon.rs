//! NEON registers.
//!
//! SAFETY, for every block here: NEON is part of the aarch64 baseline, and each pointer comes from
//! a slice whose length was just checked.

use std::arch::aarch64::*;

use super::Register;

#[derive(Clone, Copy)]
pub(crate) struct Neon(float64x2_t);

impl Neon {
    #[inline(always)]
    fn bits(self) -> uint64x2_t {
        unsafe { vreinterpretq_u64_f64(self.0) }
    }

    #[inline(always)]
    fn from_bits(bits: uint64x2_t) -> Self {
        unsafe { Self(vreinterpretq_f64_u64(bits)) }
    }
}

#[rustfmt::skip]
impl Register for Neon {
    const LANES: usize = 2;
    const TILE: usize = 4;
    type Mask = uint64x2_t;
    type Singles = super::Pack;

    #[inline(always)] fn splat(value: f64) -> Self { unsafe { Self(vdupq_n_f64(value)) } }
    #[inline(always)] fn load(from: &[f64]) -> Self { unsafe { Self(vld1q_f64(from[..2].as_ptr())) } }
    #[inline(always)] fn store(self, to: &mut [f64]) { unsafe { vst1q_f64(to[..2].as_mut_ptr(), self.0) } }
    #[inline(always)] fn add(self, other: Self) -> Self { unsafe { Self(vaddq_f64(self.0, other.0)) } }
    #[inline(always)] fn sub(self, other: Self) -> Self { unsafe { Self(vsubq_f64(self.0, other.0)) } }
    #[inline(always)] fn mul(self, other: Self) -> Self { unsafe { Self(vmulq_f64(self.0, other.0)) } }
    #[inline(always)] fn div(self, other: Self) -> Self { unsafe { Self(vdivq_f64(self.0, other.0)) } }
    #[inline(always)] fn mul_add(self, factor: Self, addend: Self) -> Self { unsafe { Self(vfmaq_f64(addend.0, self.0, factor.0)) } }
    // By selection, so that a NaN is treated as on the other instruction sets.
    #[inline(always)] fn min(self, other: Self) -> Self { Self::select(self.less(other), self, other) }
    #[inline(always)] fn max(self, other: Self) -> Self { Self::select(other.less(self), self, other) }
    #[inline(always)] fn sqrt(self) -> Self { unsafe { Self(vsqrtq_f64(self.0)) } }
    #[inline(always)] fn and(self, other: Self) -> Self { unsafe { Self::from_bits(vandq_u64(self.bits(), other.bits())) } }
    #[inline(always)] fn or(self, other: Self) -> Self { unsafe { Self::from_bits(vorrq_u64(self.bits(), other.bits())) } }
    #[inline(always)] fn xor(self, other: Self) -> Self { unsafe { Self::from_bits(veorq_u64(self.bits(), other.bits())) } }
    #[inline(always)] fn add_bits(self, other: Self) -> Self { unsafe { Self::from_bits(vaddq_u64(self.bits(), other.bits())) } }
    #[inline(always)] fn shift_left(self, places: u32) -> Self { unsafe { Self::from_bits(vshlq_u64(self.bits(), vdupq_n_s64(i64::from(places)))) } }
    #[inline(always)] fn shift_right(self, places: u32) -> Self { unsafe { Self::from_bits(vshlq_u64(self.bits(), vdupq_n_s64(-i64::from(places)))) } }
    #[inline(always)] fn less(self, other: Self) -> uint64x2_t { unsafe { vcltq_f64(self.0, other.0) } }
    #[inline(always)] fn select(mask: uint64x2_t, yes: Self, no: Self) -> Self { unsafe { Self(vbslq_f64(mask, yes.0, no.0)) } }
    #[inline(always)] fn mask_bits(mask: uint64x2_t) -> u8 { unsafe { (vgetq_lane_u64::<0>(mask) & 1 | vgetq_lane_u64::<1>(mask) & 2) as u8 } }
    #[inline(always)] fn sum(self) -> f64 { unsafe { vaddvq_f64(self.0) } }
    #[inline(always)] fn compress(self, bits: u8) -> Self { if bits & 1 == 1 { self } else { unsafe { Self(vdupq_laneq_f64::<1>(self.0)) } } }
}
