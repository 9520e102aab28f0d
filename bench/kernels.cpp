// Each main kernel's share of the measured peak of multiply-adds. bench/kernels.py compiles and runs this.
#include "adjscore/contraction/step.hpp"
#include "adjscore/family/binomial.hpp"

#include <chrono>
#include <cstdio>
#include <numeric>

using namespace adjscore;

namespace {

template <class Work>
double seconds(int calls, Work work) {
  double best = infinity;
  for (int repeat = 0; repeat < 40; ++repeat) {
    const auto start = std::chrono::steady_clock::now();
    for (int call = 0; call < calls; ++call) work();
    best = std::min(best, std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
  }
  return best / calls;
}

volatile double sink = 0.5;

// Multiply-adds on whole Packs a second, in twelve independent chains.
double peak() {
  constexpr int chains = 12, rounds = 20000;
  return chains * rounds / seconds(5, [] {
           const Pack a = sink, b = sink;
           Pack sums[chains];
           for (int k = 0; k < chains; ++k) sums[k] = k;
           for (int round = 0; round < rounds; ++round)
             for (Pack& sum : sums) sum = mul_add(sum, a, b);
           sink = 0.5 + 0 * sum_of_lanes(std::accumulate(sums, sums + chains, Pack(0.0)));
         });
}

void measure(Index n, Index p, const char* link, double rate) {
  const Index tasks = n > 400 ? 2 : 64;
  Random random(0, 0);
  const Matrix X = Matrix::NullaryExpr(n, p, [&] { return random.normal(); });
  const Matrix Y = Matrix::NullaryExpr(n, tasks, [&] { return 1.0 * (random.uniform() < 0.3); });
  const Link mean(link, Range::unit);
  const Model model(std::make_shared<FamilyOf<family::Binomial>>(family::Binomial()), mean, mean, 1, X, false,
                    Matrix(n, 0), RowMatrix::Identity(p, p), RowMatrix::Identity(p, p));
  std::vector<std::int64_t> rows(tasks);
  std::iota(rows.begin(), rows.end(), 0);
  Batch batch;
  batch.y = {Y.data(), n}, batch.rows = rows.data(), batch.tasks = tasks;
  std::vector<double> theta(tasks * p, 0.1), S(tasks * p), I(tasks * p * p), a(tasks), b(tasks), c(tasks);

  Information<1> at(model, batch, Order::third);
  at.data.for_each_task(theta.data(), [&] { at.compute(); });
  Design<1>& design = at.data.design;
  TileArrays<4> values;
  TileArrays<1> out;
  Pack* columns[] = {values[0], values[1], values[2], values[3]};
  values.clear(tile_length);
  out.clear(tile_length);
  design.set_hat(at.V);
  Square gram(p);
  const int calls = n > 400 ? 10 : 1000;
  const auto row = [&](const char* name, double operations, double time) {
    std::printf("%6td %3td %-7s %-22s %7.2f ns", n, p, link, name, 1e9 * time / (model.length * lanes));
    operations > 0 ? std::printf(" %4.0f%%\n", 100 * operations * model.length / (time * rate)) : std::printf("\n");
  };
  const auto tiled = [&](const char* name, double operations, auto work) {
    row(name, operations, seconds(calls, [&] { design.for_each_tile(work); }));
  };
  const double triangle = p * (p + 3) / 2.0;
  tiled("linear predictor", p, [&](Tile tile) { design.apply(tile, at.U.data(), out); });
  tiled("information", triangle, [&](Tile tile) { design.gram(tile, values.values, gram); });
  tiled("leverages", triangle, [&](Tile tile) { design.hat(tile, out); });
  tiled("score", p, [&](Tile tile) { design.project(tile, values.values, at.U); });
  tiled("data, link and family", 0,
        [&](Tile tile) { at.data.evaluate(tile), at.data.cumulants(Order::third, columns); });
  const StepOutput result{S.data(), I.data(), a.data(), b.data(), c.data()};
  const double whole = seconds(calls / 10, [&] { step<1>(model, batch, theta.data(), Method::mean, result); });
  row("whole step", 2 * triangle + 3 * p, whole / tasks * (model.across ? 1 : lanes));
}

}  // namespace

int main() {
  const double rate = peak();
  std::printf("peak: %.1f billion multiply-adds a second, in %d lanes\n", 1e-9 * rate * lanes, lanes);
  std::printf("     n   p link    kernel                 an observation, share of peak\n");
  measure(50, 7, "probit", rate);
  measure(13680, 6, "logit", rate);
  measure(1000, 50, "logit", rate);
}
