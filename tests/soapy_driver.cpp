// A SoapySDR driver for the tests. Its "air" is a file of 8-bit samples: transmitting writes it,
// and receiving plays it in a loop, in real time.
//
// As "hackrf", "rtlsdr", "bladerf" and "plutosdr" it has those drivers' gain stages, rates and habits.
// - The HackRF's overall gain switches its amplifier on. It rounds each gain down, but reads back what was asked
//   for. It lists only whole megasamples, and a frequency that it cannot tune to ends the process.
// - The RTL-SDR starts in AGC, and loses samples above 2.4 MS/s. Its clock runs clock_speed times too fast: 2 by
//   default, as in SoapyRTLSDR 0.3.3.
// - The bladeRF takes any rate, although its ranges name coarse steps.
// - The PlutoSDR takes any rate, and lists filters only up to 10 MHz although it has wider ones.
// All log an overflow as well as returning it, and clip a gain that is out of range in silence.
//
// Device arguments: air=PATH, log=PATH (settings, one a line), real_rate (what it sets, whatever is
// asked), clock (its rates are this over a whole number, as an N210's), dc, offset_hz, lose_every
// and lose (samples), quietly=1 (no overflow is reported), underflows (how many readStreamStatus reports), and
// stall_after, vanish_after or hang_after (samples).

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <chrono>
#include <complex>
#include <fstream>
#include <iterator>
#include <thread>

using Clock = std::chrono::steady_clock;
using Sample = std::complex<float>;
using namespace SoapySDR;

class TestRadio : public Device {
public:
    TestRadio(const Kwargs& args, const std::string& model) : args(args), model(model), agc(model == "rtlsdr") {}

    size_t getNumChannels(int direction) const override { return model != "rtlsdr" || direction == SOAPY_SDR_RX; }
    SoapySDR::ArgInfoList getStreamArgsInfo(int, size_t) const override {
        SoapySDR::ArgInfo length;  // Companion's newer RTL-SDR block passes it, and gr-soapy refuses what is not listed
        length.key = "bufflen";
        return {length};
    }
    std::vector<std::string> getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    std::vector<std::string> listAntennas(int, size_t) const override { return {"TX/RX", "RX2"}; }
    std::vector<std::string> listFrequencies(int, size_t) const override { return {"RF"}; }
    RangeList getFrequencyRange(int, size_t, const std::string&) const override {
        return {model == "hackrf" ? Range(0, 7.25e9) : Range(1e6, 7.25e9)};
    }
    RangeList getBandwidthRange(int, size_t) const override { return {Range(1e6, model == "plutosdr" ? 10e6 : 28e6)}; }
    double getMasterClockRate() const override { return number("clock", 0); }
    double getSampleRate(int, size_t) const override { return rate; }
    double getFrequency(int, size_t, const std::string&) const override { return frequency; }
    double getGain(int, size_t, const std::string& stage) const override { return gains.count(stage) ? gains.at(stage) : 0; }
    bool hasGainMode(int, size_t) const override { return model == "rtlsdr"; }
    bool hasHardwareTime(const std::string&) const override { return model == "rtlsdr"; }
    bool getGainMode(int, size_t) const override { return agc; }

    std::vector<std::string> listGains(int direction, size_t) const override {
        if (model != "hackrf") return {model == "rtlsdr" ? "TUNER" : "PGA"};
        if (direction == SOAPY_SDR_TX) return {"VGA", "AMP"};
        return {"LNA", "AMP", "VGA"};
    }
    Range getGainRange(int direction, size_t, const std::string& stage) const override {
        if (stage == "VGA") return direction == SOAPY_SDR_TX ? Range(0, 47, 1) : Range(0, 62, 2);
        return stage == "LNA" ? Range(0, 40, 8) : stage == "AMP" ? Range(0, 14, 14) : Range(0, stage == "PGA" ? 76 : 49.6);
    }
    RangeList getSampleRateRange(int, size_t) const override {
        if (model == "rtlsdr") return {Range(225001, 300000), Range(900001, 3200000)};
        if (model == "bladerf") return {Range(520834, 15.36e6, 3.84e6), Range(15.36e6, 30.72e6, 7.68e6)};
        if (args.count("clock") || model == "plutosdr") return {Range(2e5, 50e6)};
        RangeList listed;
        for (int each = 1; each <= 20; each++) listed.emplace_back(each * 1e6, each * 1e6);
        return listed;
    }

    void setSampleRate(int, size_t, double value) override {
        const double clock = number("clock", 0);
        note("rate", rate = number("real_rate", clock ? clock / std::round(clock / value) : value));
        if (model == "rtlsdr" && rate > 2.4e6) args.insert({{"lose_every", "1e5"}, {"quietly", "1"}});
    }
    void setGain(int direction, size_t channel, const std::string& stage, double value) override {
        const Range range = getGainRange(direction, channel, stage);
        value = std::clamp(stage == "AMP" && value > 0 ? 14 : value, range.minimum(), range.maximum());
        gains[stage] = value;
        note(stage, range.step() ? range.step() * std::floor(value / range.step()) : value);
    }
    void setGainMode(int, size_t, bool automatic) override { note("agc", agc = automatic); }
    void setBandwidth(int, size_t, double value) override { note("bandwidth", value); }
    void setFrequency(int, size_t, const std::string&, double value, const Kwargs&) override {
        if (model == "hackrf" && value > 7.25e9) std::abort();
        note("frequency", frequency = model == "hackrf" ? value : std::min(value, 6e9));
    }

    Stream* setupStream(int direction, const std::string&, const std::vector<size_t>&, const Kwargs&) override {
        if (direction == SOAPY_SDR_TX) {
            sent.open(args["air"], std::ios::binary);
        } else {
            std::ifstream file(args["air"], std::ios::binary);
            air.assign(std::istreambuf_iterator<char>(file), {});
            air.resize(std::max<size_t>(air.size(), 2));
        }
        return reinterpret_cast<Stream*>(this);
    }
    size_t getStreamMTU(Stream*) const override { return 8192; }
    int activateStream(Stream*, int, long long, size_t) override {
        began = Clock::now();
        stopped = false;
        return 0;
    }
    int deactivateStream(Stream*, int, long long) override {
        stopped = true;  // gr-uhd then reads until nothing more comes
        return 0;
    }

    int readStream(Stream*, void* const* buffers, size_t count, int& flags, long long& time_ns, long timeout_us) override {
        if (const int fault = stopped ? SOAPY_SDR_TIMEOUT : failure(timeout_us)) return fault;
        if (position - lost_at >= number("lose_every", 1e18)) {
            lost_at = position += number("lose", 1237);
            if (!number("quietly", 0)) {
                note("overflow", position);
                if (model != "ambctest") SoapySDR::log(SOAPY_SDR_SSI, "O");
                return SOAPY_SDR_OVERFLOW;
            }
        }
        if (model == "rtlsdr") {
            flags = SOAPY_SDR_HAS_TIME;
            time_ns = std::llround(1e9 * number("clock_speed", 2) * position / rate);
        }
        count = std::min<size_t>(count, 8192);
        const double step = 2 * M_PI * number("offset_hz", 0) / rate;
        const float dc = number("dc", 0);
        for (size_t n = 0; n < count; n++, position++) {
            const size_t at = 2 * (position % (air.size() / 2));
            const Sample heard = Sample(air[at], air[at + 1]) * Sample(std::polar(1.0, step * position));
            static_cast<Sample*>(buffers[0])[n] = Sample(std::round(heard.real()), std::round(heard.imag())) / 128.f + dc;
        }
        return paced(count);
    }

    int writeStream(Stream*, const void* const* buffers, size_t count, int&, long long, long timeout_us) override {
        if (const int fault = failure(timeout_us)) return fault;
        const float* parts = static_cast<const float*>(buffers[0]);
        for (size_t n = 0; n < 2 * count; n++) sent.put(std::clamp(std::lround(128 * parts[n]), -128L, 127L));
        sent.flush();
        position += count;
        return paced(count);
    }

    int readStreamStatus(Stream*, size_t&, int& flags, long long&, long timeout_us) override {
        std::this_thread::sleep_for(std::chrono::microseconds(std::min(timeout_us, 10000L)));
        flags = 0;
        return position && underflows++ < number("underflows", 0) ? SOAPY_SDR_UNDERFLOW : SOAPY_SDR_TIMEOUT;
    }

private:
    Kwargs args;
    std::string model;
    bool agc, stopped = false;
    std::map<std::string, double> gains;
    double rate = 1e6, frequency = 0;
    size_t position = 0, lost_at = 0, underflows = 0;
    std::vector<signed char> air;
    std::ofstream sent;
    Clock::time_point began;

    double number(const std::string& name, double usual) const { return args.count(name) ? std::stod(args.at(name)) : usual; }
    void note(const std::string& name, double value) { std::ofstream(args["log"], std::ios::app) << name << ' ' << value << '\n'; }

    int paced(size_t count) {
        if (began == Clock::time_point()) began = Clock::now();
        std::this_thread::sleep_until(began + std::chrono::microseconds(long(1e6 * position / rate)));
        return count;
    }

    int failure(long timeout_us) {
        while (position >= number("hang_after", 1e18)) std::this_thread::sleep_for(std::chrono::seconds(1));
        if (position >= number("vanish_after", 1e18)) return SOAPY_SDR_STREAM_ERROR;
        if (position < number("stall_after", 1e18)) return 0;
        std::this_thread::sleep_for(std::chrono::microseconds(timeout_us));
        return SOAPY_SDR_TIMEOUT;
    }
};

static KwargsList find(const Kwargs& args) { return args.count("air") ? KwargsList{args} : KwargsList{}; }
template <const char* model> static Device* make(const Kwargs& args) { return new TestRadio(args, model); }
static const char OWN[] = "ambctest", HACKRF[] = "hackrf", RTLSDR[] = "rtlsdr", BLADERF[] = "bladerf", PLUTO[] = "plutosdr";
static Registry pluto(PLUTO, &find, &make<PLUTO>, SOAPY_SDR_ABI_VERSION);
static Registry bladerf(BLADERF, &find, &make<BLADERF>, SOAPY_SDR_ABI_VERSION);
static Registry own(OWN, &find, &make<OWN>, SOAPY_SDR_ABI_VERSION);
static Registry hackrf(HACKRF, &find, &make<HACKRF>, SOAPY_SDR_ABI_VERSION);
static Registry rtlsdr(RTLSDR, &find, &make<RTLSDR>, SOAPY_SDR_ABI_VERSION);
