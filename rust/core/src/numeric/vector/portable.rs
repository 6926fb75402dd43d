//! The fallback, and the scalar form of every vector function: a register of one lane.

use super::Register;

#[rustfmt::skip]
impl Register for f64 {
    const LANES: usize = 1;
    const TILE: usize = 3;
    type Mask = bool;
    type Singles = super::Pack;

    #[inline(always)] fn splat(value: f64) -> Self { value }
    #[inline(always)] fn load(from: &[f64]) -> Self { from[0] }
    #[inline(always)] fn store(self, to: &mut [f64]) { to[0] = self }
    #[inline(always)] fn add(self, other: Self) -> Self { self + other }
    #[inline(always)] fn sub(self, other: Self) -> Self { self - other }
    #[inline(always)] fn mul(self, other: Self) -> Self { self * other }
    #[inline(always)] fn div(self, other: Self) -> Self { self / other }
    // Not `f64::mul_add`, which is a slow library call where the hardware has no fused form.
    #[inline(always)] fn mul_add(self, factor: Self, addend: Self) -> Self { self * factor + addend }
    #[inline(always)] fn min(self, other: Self) -> Self { if self < other { self } else { other } }
    #[inline(always)] fn max(self, other: Self) -> Self { if self > other { self } else { other } }
    #[inline(always)] fn sqrt(self) -> Self { f64::sqrt(self) }
    #[inline(always)] fn and(self, other: Self) -> Self { f64::from_bits(self.to_bits() & other.to_bits()) }
    #[inline(always)] fn or(self, other: Self) -> Self { f64::from_bits(self.to_bits() | other.to_bits()) }
    #[inline(always)] fn xor(self, other: Self) -> Self { f64::from_bits(self.to_bits() ^ other.to_bits()) }
    #[inline(always)] fn add_bits(self, other: Self) -> Self { f64::from_bits(self.to_bits().wrapping_add(other.to_bits())) }
    #[inline(always)] fn shift_left(self, places: u32) -> Self { f64::from_bits(self.to_bits() << places) }
    #[inline(always)] fn shift_right(self, places: u32) -> Self { f64::from_bits(self.to_bits() >> places) }
    #[inline(always)] fn less(self, other: Self) -> bool { self < other }
    #[inline(always)] fn select(mask: bool, yes: Self, no: Self) -> Self { if mask { yes } else { no } }
    #[inline(always)] fn mask_bits(mask: bool) -> u8 { u8::from(mask) }
    #[inline(always)] fn sum(self) -> f64 { self }
    #[inline(always)] fn compress(self, _bits: u8) -> Self { self }
}
