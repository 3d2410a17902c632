// A hand-tuned CKY parser on one thread, for grammars in Chomsky normal form.
//
//   yardstick inside|best|counts GRAMMAR.lt SENTENCES.txt
//
// It prints, as JSON, the sum of the sentences' log weights, the totals of the rules' expected
// counts, and the seconds that parsing took. `best` finds the best parses' weights, not their trees.
//
// All the spans of one width are computed together, one in each lane of a vector. Rules with the
// same children share their sum over split points, and a bit mask skips the splits at which
// either child is absent. Weights are not rescaled, and a sentence has at most 63 words.
#include <chrono>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <iterator>
#include <map>
#include <sstream>
#include <string>
#include <vector>

namespace {

#if defined(__AVX512F__)
constexpr int LANES = 8;
#elif defined(__AVX__)
constexpr int LANES = 4;
#else
constexpr int LANES = 2;
#endif
constexpr int LONGEST = 63;

typedef double Vector __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
using Widths = std::uint64_t;
using Tokens = std::vector<std::string>;

Vector& at(double* address) { return *reinterpret_cast<Vector*>(address); }

double sum_of_lanes(Vector vector) {
  double sum = 0;
  for (int lane = 0; lane < LANES; ++lane) sum += vector[lane];
  return sum;
}

template <bool Best>
Vector plus(Vector a, Vector b) {
  if constexpr (Best) return a > b ? a : b;
  return a + b;
}

[[noreturn]] void fail(const std::string& message) {
  std::fprintf(stderr, "yardstick: %s\n", message.c_str());
  std::exit(1);
}

std::vector<Tokens> read_lines(const std::string& path) {
  std::ifstream file(path);
  if (!file) fail("cannot read " + path);
  std::vector<Tokens> lines;
  std::string text;
  while (std::getline(file, text)) {
    std::istringstream stream(text);
    Tokens tokens{std::istream_iterator<std::string>(stream), {}};
    if (!tokens.empty()) lines.push_back(tokens);
  }
  return lines;
}

struct Production {
  int head;
  double weight;
};

// Two children, and the range of `productions` that have them.
struct Body {
  int left, right, begin, end;
};

class Parser {
 public:
  explicit Parser(const std::string& path) {
    std::map<std::string, int> numbers;
    auto number = [&](const std::string& label) {
      return numbers.try_emplace(label, numbers.size()).first->second;
    };
    std::map<std::pair<int, int>, std::vector<Production>> by_body;
    for (const Tokens& line : read_lines(path)) {
      if (line.size() < 4 || line.size() > 5 || line[2] != "-->")
        fail(path + " has a line that is not `weight A --> B C` or `weight A --> word`");
      const Production production{number(line[1]), std::stod(line[0])};
      if (line.size() == 4) tags[line[3]].push_back(production);
      else by_body[{number(line[3]), number(line[4])}].push_back(production);
    }
    for (const auto& [children, own] : by_body) {
      const int begin = productions.size();
      productions.insert(productions.end(), own.begin(), own.end());
      bodies.push_back({children.first, children.second, begin, int(productions.size())});
    }
    labels = numbers.size();
    binary_counts.resize(productions.size() * LANES);
  }

  // The weight of the grammar's first label over the whole sentence.
  template <bool Best>
  double inside(const Tokens& words) {
    lay_out(words.size());
    for (int start = 0; start < length; ++start)
      for (const Production& tag : tags[words[start]]) {
        row(inner, 1, tag.head)[start] += tag.weight;
        widths[tag.head] = Widths(1) << 1;
      }
    for (int width = 2; width <= length; ++width) {
      find_remainders(width);
      for (const Body& body : bodies) {
        const Widths splits = widths[body.left] & remainders[body.right];
        if (!splits) continue;
        for (int start = 0; start + width <= length; start += LANES) {
          const Vector children = over_splits<Best>(body, splits, width, start);
          for (int n = body.begin; n < body.end; ++n) {
            Vector& head = at(row(inner, width, productions[n].head) + start);
            head = plus<Best>(head, productions[n].weight * children);
          }
        }
      }
      mark_present(width);
    }
    return *row(inner, length, 0);
  }

  // Adds the expected counts of the sentence that `inside` has just given this weight.
  void outside(const Tokens& words, double weight) {
    outer.assign(inner.size(), 0);
    *row(outer, length, 0) = 1 / weight;
    for (int width = length; width > 1; --width) {
      find_remainders(width);
      for (const Body& body : bodies)
        if (const Widths splits = widths[body.left] & remainders[body.right])
          for (int start = 0; start + width <= length; start += LANES)
            push_down(body, splits, width, start);
    }
    for (int start = 0; start < length; ++start) {
      const std::vector<Production>& own = tags[words[start]];
      std::vector<double>& counts = lexical_counts[words[start]];
      counts.resize(own.size());
      for (size_t n = 0; n < own.size(); ++n)
        counts[n] += own[n].weight * row(outer, 1, own[n].head)[start];
    }
  }

  double binary_total() {
    double total = 0;
    for (size_t n = 0; n < productions.size(); ++n)
      total += productions[n].weight * sum_of_lanes(at(&binary_counts[n * LANES]));
    return total;
  }

  double lexical_total() const {
    double total = 0;
    for (const auto& entry : lexical_counts)
      for (double count : entry.second) total += count;
    return total;
  }

 private:
  std::map<std::string, std::vector<Production>> tags;
  std::vector<Production> productions;
  std::vector<Body> bodies;
  int labels, length;
  // Each production has a vector of partial sums, which lack the factor of its own weight.
  std::vector<double> binary_counts;
  std::map<std::string, std::vector<double>> lexical_counts;
  // A chart has a row for each width and label, indexed by the span's start.
  std::vector<double> inner, outer;
  int first_row[LONGEST + 1], row_size[LONGEST + 1];
  // By label: the widths at which it occurs, and the widths that those leave for a left sibling.
  std::vector<Widths> widths, remainders;

  double* row(std::vector<double>& chart, int width, int label) {
    return &chart[first_row[width] + label * row_size[width]];
  }

  void lay_out(int words) {
    if (words > LONGEST) fail("a sentence has more than 63 words");
    length = words;
    int size = 0;
    for (int width = 1; width <= length; ++width) {
      first_row[width] = size;
      row_size[width] = (length - width + LANES) / LANES * LANES;
      size += labels * row_size[width];
    }
    inner.assign(size + LANES, 0);
    widths.assign(labels, 0);
    remainders.resize(labels);
  }

  void find_remainders(int width) {
    for (int label = 0; label < labels; ++label) {
      Widths found = 0, narrower = widths[label] & ((Widths(1) << width) - 1);
      for (; narrower; narrower &= narrower - 1)
        found |= Widths(1) << (width - __builtin_ctzll(narrower));
      remainders[label] = found;
    }
  }

  // Lanes past the end of the sentence have read other rows, so they are cleared here.
  void mark_present(int width) {
    const int spans = length - width + 1;
    for (int label = 0; label < labels; ++label) {
      double* weights = row(inner, width, label);
      std::memset(weights + spans, 0, (row_size[width] - spans) * sizeof(double));
      Vector any{};
      for (int start = 0; start < spans; start += LANES) any += at(weights + start);
      if (sum_of_lanes(any) > 0) widths[label] |= Widths(1) << width;
    }
  }

  template <bool Best>
  Vector over_splits(const Body& body, Widths splits, int width, int start) {
    Vector total{};
    for (; splits; splits &= splits - 1) {
      const int split = __builtin_ctzll(splits);
      const Vector left = at(row(inner, split, body.left) + start);
      total = plus<Best>(total, left * at(row(inner, width - split, body.right) + start + split));
    }
    return total;
  }

  void push_down(const Body& body, Widths splits, int width, int start) {
    Vector above{}, children{};
    for (int n = body.begin; n < body.end; ++n)
      above += productions[n].weight * at(row(outer, width, productions[n].head) + start);
    for (; splits; splits &= splits - 1) {
      const int split = __builtin_ctzll(splits), rest = width - split;
      const Vector left = at(row(inner, split, body.left) + start);
      const Vector right = at(row(inner, rest, body.right) + start + split);
      children += left * right;
      at(row(outer, split, body.left) + start) += above * right;
      at(row(outer, rest, body.right) + start + split) += above * left;
    }
    for (int n = body.begin; n < body.end; ++n)
      at(&binary_counts[n * LANES]) += children * at(row(outer, width, productions[n].head) + start);
  }
};

}  // namespace

int main(int count, char** arguments) {
  const std::string task = count == 4 ? arguments[1] : "";
  if (task != "inside" && task != "best" && task != "counts")
    fail("give `inside`, `best` or `counts`, then a grammar and a file of sentences");
  Parser parser(arguments[2]);
  const std::vector<Tokens> corpus = read_lines(arguments[3]);

  using Clock = std::chrono::steady_clock;
  const Clock::time_point began = Clock::now();
  double log_weight = 0;
  for (const Tokens& words : corpus) {
    const double weight = task == "best" ? parser.inside<true>(words) : parser.inside<false>(words);
    if (weight == 0) continue;
    log_weight += std::log(weight);
    if (task == "counts") parser.outside(words, weight);
  }
  const double seconds = std::chrono::duration<double>(Clock::now() - began).count();
  std::printf(R"({"seconds": %.6f, "log_weight": %.17g, "binary": %.17g, "lexical": %.17g})" "\n",
              seconds, log_weight, parser.binary_total(), parser.lexical_total());
}
