//! The errors of a batch: those that `Sampler` draws, rounded, and each on its own side of its limits.

use super::table::{DITHER, Table};
use crate::model::survey::Dependence;
use crate::numeric::batch::normals::{ACCURACY, Normals};
use crate::numeric::batch::{Column, STRIP};
use crate::numeric::memory;
use crate::numeric::panel::Panel;
use crate::numeric::random::Stream;
use crate::numeric::vector::{BATCH, Pack, S, kernel};

/// Nearer to its limit than this, an error may be on the wrong side. A clustered one has two parts.
const MARGIN: f32 = 2.0 * ACCURACY + DITHER as f32;

pub struct Samples {
    normals: Normals,
    errors: Vec<Pack>,
    /// One for each cluster.
    effects: Vec<Pack>,
}

kernel! {
    fn correlate<R>(codes: &[u32], effects: &[Pack], correlation: f64, errors: &mut [Pack]) {
        let (shared, own) = (correlation.sqrt() as f32, (1.0 - correlation).sqrt() as f32);
        for (error, &code) in errors.iter_mut().zip(codes) {
            *error = S::<R>::from(&effects[code as usize]).mul_add(shared, S::<R>::from(&*error) * own).pack();
        }
    }
}

kernel! {
    /// The rows where rounding may have carried some draw's error across a limit.
    fn close_rows<R>(errors: &[Pack], cuts: &[[f32; 2]]) -> Vec<usize> {
        let mut rows = Vec::new();
        for (row, (error, &[left, right])) in errors.iter().zip(cuts).enumerate() {
            let error = S::<R>::from(error);
            if (error - left).abs().min((error - right).abs()).lt(MARGIN).any() {
                rows.push(row);
            }
        }
        rows
    }
}

impl Samples {
    pub fn new(table: &Table, dependence: Dependence) -> Self {
        let clusters = dependence.clusters.map_or(0, |clusters| clusters.count());
        memory::require((table.rows + clusters) * BATCH / 2);
        Self {
            normals: Normals::new(),
            errors: vec![Pack::default(); table.cuts.len()],
            effects: vec![Pack::default(); Normals::room(clusters)],
        }
    }

    pub fn errors(&self) -> &[Column] {
        self.errors.as_chunks::<STRIP>().0
    }

    pub fn draw(
        &mut self,
        table: &Table,
        dependence: Dependence,
        stream: impl Fn(usize) -> Stream,
    ) {
        let mut streams = std::array::from_fn(&stream);
        self.normals
            .fill(&mut streams, table.rows, &mut self.errors);
        if let Some(clusters) = dependence.clusters {
            self.normals
                .fill(&mut streams, clusters.count(), &mut self.effects);
            correlate(
                clusters.codes(),
                &self.effects,
                dependence.correlation,
                &mut self.errors,
            );
        }
        let close = close_rows(&self.errors, &table.cuts[..table.rows]);
        for lane in 0..BATCH {
            let mut exact = None;
            for &row in &close {
                let (error, [left, right]) = (&mut self.errors[row].0[lane], table.cuts[row]);
                if (*error - left).abs().min((*error - right).abs()) >= MARGIN {
                    continue;
                }
                let exact = exact.get_or_insert_with(|| {
                    let mut errors = Panel::zeros(table.rows, 1);
                    dependence.fill_normal(&mut stream(lane), errors.values_mut());
                    errors
                });
                *error = match (exact.values()[row], table.exact_cuts[row]) {
                    (exact, [limit, _]) if exact < limit => left - MARGIN,
                    (exact, [_, limit]) if exact > limit => right + MARGIN,
                    _ => error.max(left).min(right),
                };
            }
        }
    }

    /// Whether a sample has more uncensored rows than slopes, if it needs them for sigma.
    pub fn is_identified(&self, table: &Table, lane: usize) -> bool {
        let rows = self.errors.iter().zip(&table.cuts[..table.rows]);
        let mut seen = rows.filter(|(error, cuts)| (cuts[0]..=cuts[1]).contains(&error.0[lane]));
        !table.has_sigma() || seen.nth(table.slopes()).is_some()
    }
}
