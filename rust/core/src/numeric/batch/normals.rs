//! The normals of `Stream::fill_normal`, for a batch of streams at once.

use super::special::{ln_of_uniform, sin_cos_of_turn};
use crate::numeric::random::{BLOCK, Stream, xoshiro};
use crate::numeric::vector::{BATCH, PAD, Pack, Register, S, kernel};

/// No single is this far from the normal that it stands for.
pub const ACCURACY: f32 = 2e-6;
/// A stream's generators, which take the rows in turn.
const GENERATORS: usize = 8;

/// One 64-bit word for each stream. The doubles only carry the bits.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Words([f64; BATCH]);

pub struct Normals {
    states: [[Words; 4]; GENERATORS],
    words: Vec<Words>,
}

#[inline(always)]
fn generate<R: Register>(state: &mut [Words; 4], out: &mut [Words]) {
    for lane in (0..BATCH).step_by(R::LANES) {
        let mut own = [R::splat(0.0); 4];
        for j in 0..4 {
            own[j] = R::load(&state[j].0[lane..]);
        }
        for words in &mut *out {
            xoshiro(&mut own).store(&mut words.0[lane..]);
        }
        for j in 0..4 {
            own[j].store(&mut state[j].0[lane..]);
        }
    }
}

kernel! {
    /// One generator's rows of a block.
    fn fill_block<R>(normals: &mut Normals, generator: usize, out: &mut [Pack]) {
        const UNIT: f32 = 1.0 / (1u128 << 64) as f32;
        let (words, half) = (&mut normals.words[..out.len() / GENERATORS], out.len() / 2);
        generate::<R>(&mut normals.states[generator], words);
        let (radii, angles) = words.split_at(words.len() / 2);
        // Two short loops overlap their iterations better than a long one.
        for (step, radius) in radii.iter().enumerate() {
            let logarithm = ln_of_uniform(S::<R>::from_words(&radius.0) * UNIT);
            out[step * GENERATORS + generator] = (logarithm * -2.0).pack();
        }
        for (step, angle) in angles.iter().enumerate() {
            let row = step * GENERATORS + generator;
            // Signed words are half a turn from the uniforms less 1/2.
            let radius = -S::<R>::from(&out[row]).sqrt();
            let (sine, cosine) = sin_cos_of_turn(S::<R>::from_words(&angle.0) * UNIT);
            (out[row], out[row + half]) = ((radius * cosine).pack(), (radius * sine).pack());
        }
    }
}

impl Normals {
    pub fn new() -> Self {
        Self {
            states: Default::default(),
            words: vec![Words::default(); BLOCK / GENERATORS],
        }
    }

    /// The length that `fill` needs.
    pub fn room(rows: usize) -> usize {
        rows.next_multiple_of(2 * PAD)
    }

    /// Draws `rows` normals from each stream.
    pub fn fill(&mut self, streams: &mut [Stream; BATCH], rows: usize, out: &mut [Pack]) {
        for (lane, stream) in streams.iter_mut().enumerate() {
            for place in 0..4 * GENERATORS {
                let word = &mut self.states[place % GENERATORS][place / GENERATORS];
                word.0[lane] = f64::from_bits(stream.seed());
            }
        }
        // An odd vector at the end is the first half of a block of its own.
        let paired = rows.next_multiple_of(PAD) / (2 * PAD) * (2 * PAD);
        let blocks = (0..paired)
            .step_by(BLOCK)
            .map(|first| first..paired.min(first + BLOCK));
        for block in blocks.chain(std::iter::once(paired..Self::room(rows))) {
            for generator in 0..GENERATORS {
                fill_block(self, generator, &mut out[block.clone()]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::vector::on_every_level;

    #[test]
    fn a_batch_draws_what_its_streams_do_alone() {
        for rows in [5, 16, 17, 753, 1030, 20_000] {
            let streams = || std::array::from_fn(|lane| Stream::new(4, lane as u64));
            let alone = streams().map(|mut stream| stream.normal_vec(rows));
            on_every_level(|| {
                let (mut normals, mut out) =
                    (Normals::new(), vec![Pack::default(); Normals::room(rows)]);
                normals.fill(&mut streams(), rows, &mut out);
                for (row, lane) in (0..rows * BATCH).map(|cell| (cell / BATCH, cell % BATCH)) {
                    let error = f64::from(out[row].0[lane]) - alone[lane][row];
                    assert!(
                        error.abs() < f64::from(ACCURACY) / 1.5,
                        "{row}, {lane}: {error}"
                    );
                }
            });
        }
    }
}
