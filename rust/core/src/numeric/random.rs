//! Random numbers as a pure function of a seed and an index.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

use super::elementary::{ln, sin_cos_of_turn};
use super::panel::padded;
use super::vector::{PAD, Register, V, kernel};

/// One ChaCha8 stream. Streams of different indices are independent.
pub struct Stream(ChaCha8Rng);

/// Eight xoshiro256++ generators in step (Blackman and Vigna), keyed from a `Stream`. ChaCha8
/// itself would take a quarter of a bootstrap replication's time.
struct Lanes([[f64; 8]; 4]);

/// Normals are made in blocks of this many, whose halves are paired.
pub(super) const BLOCK: usize = 64 * PAD;

/// Keeps 52 bits, and centres them in their interval so that neither 0 nor 1 occurs.
#[inline(always)]
fn open_unit<R: Register>(bits: R) -> R {
    bits.shift_right(12)
        .or(R::splat(1.0))
        .sub(R::splat(1.0 - f64::EPSILON / 2.0))
}

#[inline(always)]
fn rotate<R: Register>(bits: R, places: u32) -> R {
    bits.shift_left(places).or(bits.shift_right(64 - places))
}

/// Steps the generators, and returns their bits.
#[inline(always)]
pub(super) fn xoshiro<R: Register>(state: &mut [R; 4]) -> R {
    let [a, b, c, d] = *state;
    let (mixed_c, mixed_d) = (c.xor(a), d.xor(b));
    *state = [
        a.xor(mixed_d),
        b.xor(mixed_c),
        mixed_c.xor(b.shift_left(17)),
        rotate(mixed_d, 45),
    ];
    rotate(a.add_bits(d), 23).add_bits(a)
}

kernel! {
    /// The doubles of the state only carry its bits.
    fn uniforms<R>(lanes: &mut Lanes, out: &mut [f64]) {
        for lane in (0..8).step_by(R::LANES) {
            let [a, b, c, d] = &lanes.0;
            let mut state = [R::load(&a[lane..]), R::load(&b[lane..]), R::load(&c[lane..]), R::load(&d[lane..])];
            for eight in out.chunks_exact_mut(8) {
                open_unit(xoshiro(&mut state)).store(&mut eight[lane..]);
            }
            for (word, kept) in state.into_iter().zip(&mut lanes.0) {
                word.store(&mut kept[lane..]);
            }
        }
    }
}

kernel! {
    /// Box and Muller's transformation, pairing the two halves.
    fn to_normals<R>(values: &mut [f64]) {
        let (first, second) = values.split_at_mut(values.len() / 2);
        // Two short loops overlap their iterations better than a long one.
        for at in V::<R>::steps(first.len()) {
            (ln(V::<R>::load(first, at)) * -2.0).store(first, at);
        }
        for at in V::<R>::steps(first.len()) {
            let radius = V::<R>::load(first, at).sqrt();
            let (sine, cosine) = sin_cos_of_turn(V::<R>::load(second, at) - 0.5);
            (radius * cosine).store(first, at);
            (radius * sine).store(second, at);
        }
    }
}

impl Stream {
    pub fn new(seed: u64, index: u64) -> Self {
        let mut generator = ChaCha8Rng::seed_from_u64(seed);
        generator.set_stream(index);
        Self(generator)
    }

    /// A seed for a nested experiment.
    pub fn seed(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// Uniform on the open unit interval.
    pub fn uniform(&mut self) -> f64 {
        open_unit(f64::from_bits(self.0.next_u64()))
    }

    /// Uniform on `0..count`.
    pub fn below(&mut self, count: usize) -> usize {
        ((u128::from(self.0.next_u64()) * count as u128) >> 64) as usize
    }

    /// `count` different members of `pool`, which it reorders.
    pub fn choose<'a>(&mut self, pool: &'a mut [usize], count: usize) -> &'a [usize] {
        let count = count.min(pool.len());
        for place in 0..count {
            pool.swap(place, place + self.below(pool.len() - place));
        }
        &pool[..count]
    }

    /// Fills a padded column with standard normals, the same ones on every instruction set.
    pub fn fill_normal(&mut self, out: &mut [f64]) {
        let mut lanes = Lanes([[0.0; 8]; 4]);
        lanes
            .0
            .as_flattened_mut()
            .fill_with(|| f64::from_bits(self.0.next_u64()));
        let (pairs, rest) = out.split_at_mut(out.len() / (2 * PAD) * (2 * PAD));
        for block in pairs.chunks_mut(BLOCK) {
            uniforms(&mut lanes, block);
            to_normals(block);
        }
        if !rest.is_empty() {
            let mut block = [0.0; 2 * PAD];
            uniforms(&mut lanes, &mut block);
            to_normals(&mut block);
            rest.copy_from_slice(&block[..rest.len()]);
        }
    }

    pub fn normal_vec(&mut self, count: usize) -> Vec<f64> {
        let mut values = vec![0.0; padded(count)];
        self.fill_normal(&mut values);
        values.truncate(count);
        values
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::normal::scalar::tail;
    use crate::numeric::vector::on_every_level;

    #[test]
    fn normals_pass_kolmogorov_smirnov_and_pairs_are_unrelated() {
        let mut draws = Stream::new(0, 0).normal_vec(1 << 20);
        let count = draws.len() as f64;
        for lag in [1, 8, 512] {
            let pairs = draws.iter().zip(&draws[lag..]);
            let linear: f64 = pairs.clone().map(|(a, b)| a * b).sum();
            let squares: f64 = pairs
                .map(|(a, b)| (a * a - 1.0) * (b * b - 1.0) / 2.0)
                .sum();
            assert!(linear.abs().max(squares.abs()) < 4.0 * count.sqrt());
        }
        draws.sort_by(f64::total_cmp);
        let gaps = draws
            .iter()
            .enumerate()
            .map(|(i, &x)| (tail(-x) - i as f64 / count).abs());
        assert!(gaps.fold(0.0, f64::max) * count.sqrt() < 1.95);
    }

    #[test]
    fn every_instruction_set_draws_the_same_numbers() {
        let draws = on_every_level(|| Stream::new(7, 3).normal_vec(1100));
        for other in &draws[1..] {
            assert!(
                other
                    .iter()
                    .zip(&draws[0])
                    .all(|(a, b)| (a - b).abs() < 1e-14)
            );
        }
    }
}
