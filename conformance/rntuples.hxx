// Fills RNTuples with seeded values, and prints what ROOT reads back. Used by write_rntuples.py.

#include <ROOT/RField.hxx>
#include <ROOT/RNTupleModel.hxx>
#include <ROOT/RNTupleReader.hxx>
#include <ROOT/RNTupleWriter.hxx>
#include <ROOT/RVec.hxx>

#include <iomanip>
#include <map>
#include <random>
#include <sstream>

enum class Kind : std::int16_t {};
struct Point { float x; double y; char sign; };
struct Track { Point at; std::array<float, 3> p; std::vector<int> hits; Double32_t dca; };
struct Labelled : Point { int label; };
struct Fit { float chi2[2]; long long id; std::vector<Double32_t> pulls; };

namespace matrix {

std::mt19937_64 generator;

template <class T>
void Draw(T &value);
template <class T, std::size_t N>
void Draw(std::array<T, N> &values);
void Draw(bool &value) { value = generator() % 2; }
void Draw(float &value) { value = (generator() >> 11) * 0x1p-53 * 7.9 - 2.3; }
void Draw(double &value) { value = (generator() >> 11) * 0x1p-53 * 7.9 - 2.3; }
void Draw(std::string &value) { value.assign(generator() % 4, 'a'); }
void Draw(std::bitset<10> &value) { value = generator(); }
void Draw(std::atomic<int> &value) { value = generator(); }
void Draw(std::variant<int, float> &value) { value = int(generator()); }
void Draw(Point &value) { Draw(value.x), Draw(value.y), Draw(value.sign); }
void Draw(Labelled &value) { Draw(static_cast<Point &>(value)), Draw(value.label); }
void Draw(Track &value) { Draw(value.at), Draw(value.p), Draw(value.hits), Draw(value.dca); }
void Draw(Fit &value) { Draw(value.chi2[0]), Draw(value.chi2[1]), Draw(value.id), Draw(value.pulls); }
void Draw(std::pair<int, float> &value) { Draw(value.first), Draw(value.second); }
void Draw(std::tuple<int, float> &value) { Draw(std::get<0>(value)), Draw(std::get<1>(value)); }

void Draw(std::vector<bool> &values)
{
   values.resize(generator() % 5);
   for (auto value : values)
      value = generator() % 2;
}

void Draw(std::map<int, int> &values)
{
   values.clear();
   for (int left = generator() % 5; left; --left)
      Draw(values[generator()]);
}

template <class T>
void Draw(std::optional<T> &value)
{
   value.reset();
   if (generator() % 3)
      Draw(value.emplace());
}

template <class T>
void Draw(std::unique_ptr<T> &value)
{
   value.reset(generator() % 3 ? new T : nullptr);
   if (value)
      Draw(*value);
}

template <class T>
void Draw(std::set<T> &values)
{
   values.clear();
   for (int left = generator() % 5; left; --left)
      values.insert(generator());
}

template <class T, std::size_t N>
void Draw(std::array<T, N> &values)
{
   for (auto &value : values)
      Draw(value);
}

// Whole numbers over their full range, and vectors.
template <class T>
void Draw(T &value)
{
   if constexpr (std::is_class_v<T>) {
      value.resize(generator() % 5);
      for (auto &item : value)
         Draw(item);
   } else {
      value = static_cast<T>(generator());
   }
}

using Drawer = void (*)(void *);
std::map<std::string, Drawer> drawers;

template <class T>
void DrawAt(void *address) { Draw(*static_cast<T *>(address)); }

template <class T>
void Pack(ROOT::RFieldBase &field, const std::string &packing, int bits)
{
   auto &real = dynamic_cast<ROOT::RField<T> &>(field);
   if (packing == "half")
      real.SetHalfPrecision();
   if (packing == "truncated")
      real.SetTruncated(bits);
   if (packing == "quantised")
      real.SetQuantized(bits, {-2.4, 5.7});
}

// A collection of records without a class, as RNTupleImporter makes of counted arrays. In memory it is a vector of pairs.
std::unique_ptr<ROOT::RFieldBase> UntypedPairs(const std::string &name)
{
   std::vector<std::unique_ptr<ROOT::RFieldBase>> members;
   members.push_back(std::make_unique<ROOT::RField<int>>("charge"));
   members.push_back(std::make_unique<ROOT::RField<float>>("pt"));
   return ROOT::RVectorField::CreateUntyped(name, std::make_unique<ROOT::RRecordField>("_0", std::move(members)));
}

class Writer {
   std::unique_ptr<ROOT::RNTupleModel> fModel = ROOT::RNTupleModel::CreateBare();
   std::unique_ptr<ROOT::RNTupleWriter> fWriter;
   std::vector<std::pair<std::string, Drawer>> fDrawn;
   std::vector<ROOT::RFieldBase *> fAlternating;
   int fClusters = 0;

   void Encode(ROOT::RFieldBase &field, const std::string &packing, int bits)
   {
      using Type = ROOT::ENTupleColumnType;
      auto *leaf = &field;
      while (!leaf->GetMutableSubfields().empty())
         leaf = leaf->GetMutableSubfields()[0];
      if (packing == "index32") {
         field.SetColumnRepresentatives({{Type::kIndex32}});
      } else if (packing == "splitindex32") {
         field.SetColumnRepresentatives({{Type::kSplitIndex32}});
      } else if (packing == "alternating_offsets") {
         field.SetColumnRepresentatives({{Type::kIndex32}, {Type::kSplitIndex64}});
         fAlternating.push_back(&field);
      } else if (packing == "widening") {
         leaf->SetColumnRepresentatives({{Type::kReal16}, {Type::kSplitReal32}});
         fAlternating.push_back(leaf);
      } else if (packing == "narrowing") {
         leaf->SetColumnRepresentatives({{Type::kReal32}, {Type::kReal16}});
         fAlternating.push_back(leaf);
      } else if (leaf->GetTypeName() == "float") {
         Pack<float>(*leaf, packing, bits);
      } else {
         Pack<double>(*leaf, packing, bits);
      }
   }

public:
   // After Open, the field is a late one.
   void Add(const std::string &name, const std::string &type, const std::string &packing, int bits)
   {
      std::unique_ptr<ROOT::RFieldBase> field;
      if (packing == "streamer")
         field = std::make_unique<ROOT::RStreamerField>(name, type);
      else if (packing == "untyped")
         field = UntypedPairs(name);
      else
         field = ROOT::RFieldBase::Create(name, type).Unwrap();
      if (!packing.empty() && packing != "streamer" && packing != "untyped")
         Encode(*field, packing, bits);
      fDrawn.emplace_back(name, drawers.at(type));
      if (!fWriter)
         return fModel->AddField(std::move(field));
      auto updater = fWriter->CreateModelUpdater();
      updater->BeginUpdate();
      updater->AddField(std::move(field));
      updater->CommitUpdate();
   }

   // `items` is what the elements of a projected collection show.
   void Project(const std::string &name, const std::string &type, const std::string &source, const std::string &items)
   {
      auto mapping = [=](const std::string &target) { return target == name ? source : items; };
      fModel->AddProjectedField(ROOT::RFieldBase::Create(name, type).Unwrap(), mapping).ThrowOnError();
   }

   void Open(const std::string &path, int compression, int pageBytes, bool checksums, int keyBytes)
   {
      ROOT::RNTupleWriteOptions options;
      options.SetCompression(compression);
      options.SetInitialUnzippedPageSize(16);
      options.SetMaxUnzippedPageSize(pageBytes);
      options.SetEnablePageChecksums(checksums);
      if (keyBytes)
         ROOT::Internal::RNTupleWriteOptionsManip::SetMaxKeySize(options, keyBytes);
      fWriter = ROOT::RNTupleWriter::Recreate(std::move(fModel), "events", path, options);
   }

   void Fill(int entries)
   {
      auto entry = fWriter->CreateEntry();
      for (; entries; --entries) {
         for (auto &[name, draw] : fDrawn)
            draw(entry->GetPtr<void>(name).get());
         fWriter->Fill(*entry);
      }
   }

   void EndCluster(bool endGroup)
   {
      fWriter->CommitCluster(endGroup);
      ++fClusters;
      for (auto *field : fAlternating)
         ROOT::Internal::RFieldRepresentationModifier::SetPrimaryColumnRepresentation(*field, fClusters % 2);
   }

   void Close() { fWriter.reset(); }
};

template <class T>
bool PrintAs(std::ostream &out, const ROOT::RFieldBase::RValue &value, const char *type)
{
   if (value.GetField().GetTypeName() != type)
      return false;
   const T &number = *static_cast<T *>(value.GetPtr<void>().get());
   if constexpr (std::is_floating_point_v<T>)
      out << double(number);
   else
      out << +number;
   return true;
}

// As JSON. What is no number, list or object is printed as the string "other".
void Print(std::ostream &out, const ROOT::RFieldBase::RValue &value)
{
#define AS(T) PrintAs<T>(out, value, #T)
   if (AS(bool) || AS(char) || AS(float) || AS(double) || AS(std::int8_t) || AS(std::uint8_t) || AS(std::int16_t) ||
       AS(std::uint16_t) || AS(std::int32_t) || AS(std::uint32_t) || AS(std::int64_t) || AS(std::uint64_t) ||
       PrintAs<std::uint8_t>(out, value, "std::byte") ||
       PrintAs<std::uint32_t>(out, value, "ROOT::RNTupleCardinality<std::uint32_t>") ||
       PrintAs<std::uint64_t>(out, value, "ROOT::RNTupleCardinality<std::uint64_t>"))
      return;
#undef AS
   const auto &field = value.GetField();
   const auto &type = field.GetTypeName();
   const auto structure = field.GetStructure();
   using Structure = ROOT::ENTupleStructure;
   if (type == "std::string" || structure == Structure::kVariant || structure == Structure::kStreamer) {
      out << "\"other\"";
      return;
   }
   if (type == "std::bitset<10>") {
      for (int bit = 0; bit < 10; ++bit)
         out << (bit ? "," : "[") << static_cast<std::bitset<10> *>(value.GetPtr<void>().get())->test(bit);
      out << "]";
      return;
   }
   const auto parts = field.SplitValue(value);
   if (type == "Kind" || type.find("std::atomic") == 0 || type.find("std::optional") == 0) {
      if (parts.empty())
         out << "null";
      else
         Print(out, parts[0]);
      return;
   }
   const bool isObject = structure == Structure::kRecord;
   out << (isObject ? "{" : "[");
   for (std::size_t place = 0; place < parts.size(); ++place) {
      out << (place ? "," : "");
      if (isObject)
         out << '"' << parts[place].GetField().GetFieldName() << "\":";
      Print(out, parts[place]);
   }
   out << (isObject ? "}" : "]");
}

// A JSON list with the field's value in each entry.
std::string Read(const std::string &path, const std::string &name)
{
   auto reader = ROOT::RNTupleReader::Open("events", path);
   auto view = reader->GetView<void>(name);
   std::ostringstream out;
   out << std::setprecision(17) << "[";
   for (auto entry : reader->GetEntryRange()) {
      out << (entry ? "," : "");
      view(entry);
      Print(out, view.GetValue());
   }
   return out.str() + "]";
}

} // namespace matrix
