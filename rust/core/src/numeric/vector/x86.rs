//! AVX2 and AVX-512 registers.
//!
//! SAFETY, for every block here: these types are only named by `kernel!`, after the instruction
//! set was detected, and each pointer comes from a slice whose length was just checked.

use std::arch::x86_64::*;

use super::Register;

#[derive(Clone, Copy)]
pub(crate) struct Avx512(__m512d);

#[rustfmt::skip]
impl Register for Avx512 {
    const LANES: usize = 8;
    const TILE: usize = 4;
    type Mask = __mmask8;
    type Singles = super::x86_singles::Avx512Singles;

    #[inline(always)] fn splat(value: f64) -> Self { unsafe { Self(_mm512_set1_pd(value)) } }
    #[inline(always)] fn load(from: &[f64]) -> Self { unsafe { Self(_mm512_loadu_pd(from[..8].as_ptr())) } }
    #[inline(always)] fn store(self, to: &mut [f64]) { unsafe { _mm512_storeu_pd(to[..8].as_mut_ptr(), self.0) } }
    #[inline(always)] fn add(self, other: Self) -> Self { unsafe { Self(_mm512_add_pd(self.0, other.0)) } }
    #[inline(always)] fn sub(self, other: Self) -> Self { unsafe { Self(_mm512_sub_pd(self.0, other.0)) } }
    #[inline(always)] fn mul(self, other: Self) -> Self { unsafe { Self(_mm512_mul_pd(self.0, other.0)) } }
    #[inline(always)] fn div(self, other: Self) -> Self { unsafe { Self(_mm512_div_pd(self.0, other.0)) } }
    #[inline(always)] fn mul_add(self, factor: Self, addend: Self) -> Self { unsafe { Self(_mm512_fmadd_pd(self.0, factor.0, addend.0)) } }
    #[inline(always)] fn min(self, other: Self) -> Self { unsafe { Self(_mm512_min_pd(self.0, other.0)) } }
    #[inline(always)] fn max(self, other: Self) -> Self { unsafe { Self(_mm512_max_pd(self.0, other.0)) } }
    #[inline(always)] fn sqrt(self) -> Self { unsafe { Self(_mm512_sqrt_pd(self.0)) } }
    #[inline(always)] fn and(self, other: Self) -> Self { unsafe { Self(_mm512_and_pd(self.0, other.0)) } }
    #[inline(always)] fn or(self, other: Self) -> Self { unsafe { Self(_mm512_or_pd(self.0, other.0)) } }
    #[inline(always)] fn xor(self, other: Self) -> Self { unsafe { Self(_mm512_xor_pd(self.0, other.0)) } }
    #[inline(always)] fn add_bits(self, other: Self) -> Self { unsafe { Self(_mm512_castsi512_pd(_mm512_add_epi64(_mm512_castpd_si512(self.0), _mm512_castpd_si512(other.0)))) } }
    #[inline(always)] fn shift_left(self, places: u32) -> Self { unsafe { Self(_mm512_castsi512_pd(_mm512_sll_epi64(_mm512_castpd_si512(self.0), _mm_cvtsi32_si128(places as i32)))) } }
    #[inline(always)] fn shift_right(self, places: u32) -> Self { unsafe { Self(_mm512_castsi512_pd(_mm512_srl_epi64(_mm512_castpd_si512(self.0), _mm_cvtsi32_si128(places as i32)))) } }
    #[inline(always)] fn less(self, other: Self) -> __mmask8 { unsafe { _mm512_cmp_pd_mask::<_CMP_LT_OQ>(self.0, other.0) } }
    #[inline(always)] fn select(mask: __mmask8, yes: Self, no: Self) -> Self { unsafe { Self(_mm512_mask_blend_pd(mask, no.0, yes.0)) } }
    #[inline(always)] fn mask_bits(mask: __mmask8) -> u8 { mask }
    #[inline(always)] fn sum(self) -> f64 { unsafe { _mm512_reduce_add_pd(self.0) } }
    #[inline(always)] fn compress(self, bits: u8) -> Self { unsafe { Self(_mm512_maskz_compress_pd(bits, self.0)) } }

    #[inline(always)]
    fn outlined<T>(work: impl FnOnce() -> T) -> T {
        #[inline(never)]
        #[target_feature(enable = "avx512f,avx512dq,avx512vl,avx2,fma,popcnt")]
        fn call<T>(work: impl FnOnce() -> T) -> T { work() }
        unsafe { call(work) }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Avx2(__m256d);

/// For each mask of four doubles, the order of their eight halves that packs the chosen ones.
static PACKING: [[i32; 8]; 16] = {
    let mut table = [[0; 8]; 16];
    let mut entry = 0;
    while entry < 64 {
        let (bits, lane) = (entry / 4, entry % 4);
        if bits >> lane & 1 == 1 {
            let place = (bits & ((1usize << lane) - 1)).count_ones() as usize;
            table[bits][2 * place] = 2 * lane as i32;
            table[bits][2 * place + 1] = 2 * lane as i32 + 1;
        }
        entry += 1;
    }
    table
};

#[rustfmt::skip]
impl Register for Avx2 {
    const LANES: usize = 4;
    const TILE: usize = 3;
    type Mask = __m256d;
    type Singles = super::x86_singles::Avx2Singles;

    #[inline(always)] fn splat(value: f64) -> Self { unsafe { Self(_mm256_set1_pd(value)) } }
    #[inline(always)] fn load(from: &[f64]) -> Self { unsafe { Self(_mm256_loadu_pd(from[..4].as_ptr())) } }
    #[inline(always)] fn store(self, to: &mut [f64]) { unsafe { _mm256_storeu_pd(to[..4].as_mut_ptr(), self.0) } }
    #[inline(always)] fn add(self, other: Self) -> Self { unsafe { Self(_mm256_add_pd(self.0, other.0)) } }
    #[inline(always)] fn sub(self, other: Self) -> Self { unsafe { Self(_mm256_sub_pd(self.0, other.0)) } }
    #[inline(always)] fn mul(self, other: Self) -> Self { unsafe { Self(_mm256_mul_pd(self.0, other.0)) } }
    #[inline(always)] fn div(self, other: Self) -> Self { unsafe { Self(_mm256_div_pd(self.0, other.0)) } }
    #[inline(always)] fn mul_add(self, factor: Self, addend: Self) -> Self { unsafe { Self(_mm256_fmadd_pd(self.0, factor.0, addend.0)) } }
    #[inline(always)] fn min(self, other: Self) -> Self { unsafe { Self(_mm256_min_pd(self.0, other.0)) } }
    #[inline(always)] fn max(self, other: Self) -> Self { unsafe { Self(_mm256_max_pd(self.0, other.0)) } }
    #[inline(always)] fn sqrt(self) -> Self { unsafe { Self(_mm256_sqrt_pd(self.0)) } }
    #[inline(always)] fn and(self, other: Self) -> Self { unsafe { Self(_mm256_and_pd(self.0, other.0)) } }
    #[inline(always)] fn or(self, other: Self) -> Self { unsafe { Self(_mm256_or_pd(self.0, other.0)) } }
    #[inline(always)] fn xor(self, other: Self) -> Self { unsafe { Self(_mm256_xor_pd(self.0, other.0)) } }
    #[inline(always)] fn add_bits(self, other: Self) -> Self { unsafe { Self(_mm256_castsi256_pd(_mm256_add_epi64(_mm256_castpd_si256(self.0), _mm256_castpd_si256(other.0)))) } }
    #[inline(always)] fn shift_left(self, places: u32) -> Self { unsafe { Self(_mm256_castsi256_pd(_mm256_sll_epi64(_mm256_castpd_si256(self.0), _mm_cvtsi32_si128(places as i32)))) } }
    #[inline(always)] fn shift_right(self, places: u32) -> Self { unsafe { Self(_mm256_castsi256_pd(_mm256_srl_epi64(_mm256_castpd_si256(self.0), _mm_cvtsi32_si128(places as i32)))) } }
    #[inline(always)] fn less(self, other: Self) -> __m256d { unsafe { _mm256_cmp_pd::<_CMP_LT_OQ>(self.0, other.0) } }
    #[inline(always)] fn select(mask: __m256d, yes: Self, no: Self) -> Self { unsafe { Self(_mm256_blendv_pd(no.0, yes.0, mask)) } }
    #[inline(always)] fn mask_bits(mask: __m256d) -> u8 { unsafe { _mm256_movemask_pd(mask) as u8 } }

    #[inline(always)]
    fn sum(self) -> f64 {
        unsafe {
            let pair = _mm_add_pd(_mm256_castpd256_pd128(self.0), _mm256_extractf128_pd::<1>(self.0));
            _mm_cvtsd_f64(_mm_add_sd(pair, _mm_unpackhi_pd(pair, pair)))
        }
    }

    #[inline(always)]
    fn compress(self, bits: u8) -> Self {
        unsafe {
            let order = _mm256_loadu_si256(PACKING[usize::from(bits & 15)].as_ptr().cast());
            Self(_mm256_castps_pd(_mm256_permutevar8x32_ps(_mm256_castpd_ps(self.0), order)))
        }
    }

    #[inline(always)]
    fn outlined<T>(work: impl FnOnce() -> T) -> T {
        #[inline(never)]
        #[target_feature(enable = "avx2,fma,popcnt")]
        fn call<T>(work: impl FnOnce() -> T) -> T { work() }
        unsafe { call(work) }
    }
}
