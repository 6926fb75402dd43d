//! Groups of rows that may depend on each other.

use std::collections::HashMap;

use crate::numeric::panel::{CHUNK, Columns};
use crate::numeric::random::Stream;

/// Numbered in order of appearance, so that their labels change nothing.
#[derive(Clone, Debug)]
pub struct Clusters {
    codes: Vec<u32>,
    count: usize,
    /// Each chunk's rows, counted within the chunk and sorted by cluster.
    order: Vec<u16>,
    /// For each chunk, its clusters in that order and how many rows each has there.
    runs: Vec<Vec<(u32, u32)>>,
}

impl Clusters {
    pub fn new(labels: &[i64]) -> Self {
        let mut numbers = HashMap::new();
        let number = |label| {
            let next = numbers.len() as u32;
            *numbers.entry(label).or_insert(next)
        };
        let codes: Vec<u32> = labels.iter().map(number).collect();
        let (mut order, mut runs) = (Vec::with_capacity(codes.len()), Vec::new());
        for codes in codes.chunks(CHUNK) {
            let code = |row: &u16| codes[usize::from(*row)];
            let mut rows: Vec<u16> = (0..codes.len() as u16).collect();
            rows.sort_by_key(code);
            let alike = rows.chunk_by(|a, b| code(a) == code(b));
            runs.push(alike.map(|run| (code(&run[0]), run.len() as u32)).collect());
            order.extend(rows);
        }
        Self {
            codes,
            count: numbers.len(),
            order,
            runs,
        }
    }

    /// Each row's cluster, from zero to `count`.
    pub fn codes(&self) -> &[u32] {
        &self.codes
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// The clusters of the given rows, which may repeat.
    pub fn of_rows(&self, rows: impl Iterator<Item = usize>) -> Self {
        Self::new(&rows.map(|row| self.codes[row].into()).collect::<Vec<_>>())
    }

    /// Gives independent standard normals the correlation `r` within each cluster.
    pub fn correlate(&self, r: f64, stream: &mut Stream, normals: &mut [f64]) {
        let (effects, shared, own) = (stream.normal_vec(self.count), r.sqrt(), (1.0 - r).sqrt());
        for (value, &code) in normals.iter_mut().zip(&self.codes) {
            *value = own * *value + shared * effects[code as usize];
        }
    }

    /// Adds a chunk's rows to `totals`, where each cluster's sums of the columns lie together.
    pub fn add_totals(&self, chunk: usize, columns: Columns, totals: &mut [f64]) {
        let mut first = 0;
        while first < columns.count {
            first += match columns.count - first {
                8.. => self.add_some::<8>(chunk, columns, first, totals),
                4.. => self.add_some::<4>(chunk, columns, first, totals),
                3 => self.add_some::<3>(chunk, columns, first, totals),
                2 => self.add_some::<2>(chunk, columns, first, totals),
                _ => self.add_some::<1>(chunk, columns, first, totals),
            };
        }
    }

    /// Sums `N` columns side by side, so that no addition waits for the last. Returns `N`.
    #[allow(clippy::needless_range_loop)]
    fn add_some<const N: usize>(
        &self,
        chunk: usize,
        columns: Columns,
        first: usize,
        totals: &mut [f64],
    ) -> usize {
        let mut some = [&[][..]; N];
        for j in 0..N {
            some[j] = columns.column(first + j);
        }
        let mut rest = &self.order[chunk * CHUNK..];
        for &(cluster, length) in &self.runs[chunk] {
            let (run, mut sums) = (&rest[..length as usize], [0.0; N]);
            for &row in run {
                for j in 0..N {
                    sums[j] += some[j][usize::from(row)];
                }
            }
            let own = &mut totals[cluster as usize * columns.count + first..][..N];
            for j in 0..N {
                own[j] += sums[j];
            }
            rest = &rest[run.len()..];
        }
        N
    }
}
