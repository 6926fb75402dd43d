//! A batch's singles in AVX2 and AVX-512 registers.
//!
//! SAFETY, for every block here: these types are only reached through the registers that `kernel!`
//! names after the instruction set was detected, and each pointer is to an array of 16 numbers.

use std::arch::x86_64::*;

use super::singles::{BATCH, Singles};

#[derive(Clone, Copy)]
pub(crate) struct Avx512Singles(__m512);

#[rustfmt::skip]
impl Singles for Avx512Singles {
    const SUMS: usize = 12;

    #[inline(always)] fn splat(value: f32) -> Self { unsafe { Self(_mm512_set1_ps(value)) } }
    #[inline(always)] fn load(from: &[f32; BATCH]) -> Self { unsafe { Self(_mm512_loadu_ps(from.as_ptr())) } }
    #[inline(always)] fn store(self, to: &mut [f32; BATCH]) { unsafe { _mm512_storeu_ps(to.as_mut_ptr(), self.0) } }
    #[inline(always)] fn add(self, other: Self) -> Self { unsafe { Self(_mm512_add_ps(self.0, other.0)) } }
    #[inline(always)] fn sub(self, other: Self) -> Self { unsafe { Self(_mm512_sub_ps(self.0, other.0)) } }
    #[inline(always)] fn mul(self, other: Self) -> Self { unsafe { Self(_mm512_mul_ps(self.0, other.0)) } }
    #[inline(always)] fn div(self, other: Self) -> Self { unsafe { Self(_mm512_div_ps(self.0, other.0)) } }
    #[inline(always)] fn mul_add(self, factor: Self, addend: Self) -> Self { unsafe { Self(_mm512_fmadd_ps(self.0, factor.0, addend.0)) } }
    #[inline(always)] fn min(self, other: Self) -> Self { unsafe { Self(_mm512_min_ps(self.0, other.0)) } }
    #[inline(always)] fn max(self, other: Self) -> Self { unsafe { Self(_mm512_max_ps(self.0, other.0)) } }
    #[inline(always)] fn sqrt(self) -> Self { unsafe { Self(_mm512_sqrt_ps(self.0)) } }
    #[inline(always)] fn and(self, other: Self) -> Self { unsafe { Self(_mm512_and_ps(self.0, other.0)) } }
    #[inline(always)] fn xor(self, other: Self) -> Self { unsafe { Self(_mm512_xor_ps(self.0, other.0)) } }
    #[inline(always)] fn add_bits(self, other: Self) -> Self { unsafe { Self(_mm512_castsi512_ps(_mm512_add_epi32(_mm512_castps_si512(self.0), _mm512_castps_si512(other.0)))) } }
    #[inline(always)] fn raise_bits(self) -> Self { unsafe { Self(_mm512_castsi512_ps(_mm512_slli_epi32::<23>(_mm512_castps_si512(self.0)))) } }
    #[inline(always)] fn bits_as_number(self) -> Self { unsafe { Self(_mm512_cvtepi32_ps(_mm512_castps_si512(self.0))) } }
    #[inline(always)] fn select_less(self, other: Self, yes: Self, no: Self) -> Self { unsafe { Self(_mm512_mask_blend_ps(_mm512_cmp_ps_mask::<_CMP_LT_OQ>(self.0, other.0), no.0, yes.0)) } }
    #[inline(always)] fn any_less(self, other: Self) -> bool { unsafe { _mm512_cmp_ps_mask::<_CMP_LT_OQ>(self.0, other.0) != 0 } }

    #[inline(always)]
    fn from_words(words: &[f64; BATCH]) -> Self {
        unsafe {
            let first = _mm512_cvtepi64_ps(_mm512_loadu_si512(words.as_ptr().cast()));
            let second = _mm512_cvtepi64_ps(_mm512_loadu_si512(words[8..].as_ptr().cast()));
            Self(_mm512_insertf32x8::<1>(_mm512_castps256_ps512(first), second))
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Avx2Singles([__m256; 2]);

/// Evaluates `$value` on the first register of each operand, and then on the second.
macro_rules! halves {
    ($($name:ident = $operand:ident),* => $value:expr) => {
        unsafe {
            Self([
                { $(let $name = $operand.0[0];)* $value },
                { $(let $name = $operand.0[1];)* $value },
            ])
        }
    };
}

/// AVX2 converts no 64-bit integers, so their upper and lower words go apart.
#[inline(always)]
fn from_eight_words(words: &[f64]) -> __m256 {
    unsafe {
        let pointer = words[..8].as_ptr().cast::<f32>();
        let (first, second) = (_mm256_loadu_ps(pointer), _mm256_loadu_ps(pointer.add(8)));
        let upper = _mm256_castps_si256(_mm256_shuffle_ps::<0b11_01_11_01>(first, second));
        let lower = _mm256_castps_si256(_mm256_shuffle_ps::<0b10_00_10_00>(first, second));
        let half_lower = _mm256_cvtepi32_ps(_mm256_srli_epi32::<1>(lower));
        let scale = _mm256_set1_ps((1u32 << 31) as f32);
        let half = _mm256_fmadd_ps(_mm256_cvtepi32_ps(upper), scale, half_lower);
        let shuffled = _mm256_castps_pd(_mm256_add_ps(half, half));
        _mm256_castpd_ps(_mm256_permute4x64_pd::<0b11_01_10_00>(shuffled))
    }
}

#[rustfmt::skip]
impl Singles for Avx2Singles {
    const SUMS: usize = 6;

    #[inline(always)] fn splat(value: f32) -> Self { unsafe { Self([_mm256_set1_ps(value); 2]) } }
    #[inline(always)] fn load(from: &[f32; BATCH]) -> Self { unsafe { Self([_mm256_loadu_ps(from.as_ptr()), _mm256_loadu_ps(from[8..].as_ptr())]) } }
    #[inline(always)] fn store(self, to: &mut [f32; BATCH]) { unsafe { _mm256_storeu_ps(to.as_mut_ptr(), self.0[0]); _mm256_storeu_ps(to[8..].as_mut_ptr(), self.0[1]) } }
    #[inline(always)] fn from_words(words: &[f64; BATCH]) -> Self { Self([from_eight_words(words), from_eight_words(&words[8..])]) }
    #[inline(always)] fn add(self, other: Self) -> Self { halves!(a = self, b = other => _mm256_add_ps(a, b)) }
    #[inline(always)] fn sub(self, other: Self) -> Self { halves!(a = self, b = other => _mm256_sub_ps(a, b)) }
    #[inline(always)] fn mul(self, other: Self) -> Self { halves!(a = self, b = other => _mm256_mul_ps(a, b)) }
    #[inline(always)] fn div(self, other: Self) -> Self { halves!(a = self, b = other => _mm256_div_ps(a, b)) }
    #[inline(always)] fn mul_add(self, factor: Self, addend: Self) -> Self { halves!(a = self, b = factor, c = addend => _mm256_fmadd_ps(a, b, c)) }
    #[inline(always)] fn min(self, other: Self) -> Self { halves!(a = self, b = other => _mm256_min_ps(a, b)) }
    #[inline(always)] fn max(self, other: Self) -> Self { halves!(a = self, b = other => _mm256_max_ps(a, b)) }
    #[inline(always)] fn sqrt(self) -> Self { halves!(a = self => _mm256_sqrt_ps(a)) }
    #[inline(always)] fn and(self, other: Self) -> Self { halves!(a = self, b = other => _mm256_and_ps(a, b)) }
    #[inline(always)] fn xor(self, other: Self) -> Self { halves!(a = self, b = other => _mm256_xor_ps(a, b)) }
    #[inline(always)] fn add_bits(self, other: Self) -> Self { halves!(a = self, b = other => _mm256_castsi256_ps(_mm256_add_epi32(_mm256_castps_si256(a), _mm256_castps_si256(b)))) }
    #[inline(always)] fn raise_bits(self) -> Self { halves!(a = self => _mm256_castsi256_ps(_mm256_slli_epi32::<23>(_mm256_castps_si256(a)))) }
    #[inline(always)] fn bits_as_number(self) -> Self { halves!(a = self => _mm256_cvtepi32_ps(_mm256_castps_si256(a))) }
    #[inline(always)] fn select_less(self, other: Self, yes: Self, no: Self) -> Self { halves!(a = self, b = other, y = yes, n = no => _mm256_blendv_ps(n, y, _mm256_cmp_ps::<_CMP_LT_OQ>(a, b))) }

    #[inline(always)]
    fn any_less(self, other: Self) -> bool {
        let less = halves!(a = self, b = other => _mm256_cmp_ps::<_CMP_LT_OQ>(a, b));
        unsafe { _mm256_movemask_ps(_mm256_or_ps(less.0[0], less.0[1])) != 0 }
    }
}
