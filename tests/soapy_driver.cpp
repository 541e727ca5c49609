// A SoapySDR driver for the tests. Its "air" is a file of 8-bit samples: transmitting writes it,
// and receiving plays it in a loop, in real time. It also answers to the name "hackrf".
//
// Device arguments: air=PATH, log=PATH (settings, one a line), real_rate (what it sets, whatever is
// asked), dc, offset_hz, lose_every (samples), quietly=1 (no overflow is reported), and
// stall_after, vanish_after or hang_after (samples).

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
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
    explicit TestRadio(const Kwargs& args) : args(args) {}

    size_t getNumChannels(int) const override { return 1; }
    std::vector<std::string> getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    std::vector<std::string> listAntennas(int, size_t) const override { return {"TX/RX"}; }
    std::vector<std::string> listGains(int, size_t) const override { return {"LNA", "AMP", "VGA"}; }
    std::vector<std::string> listFrequencies(int, size_t) const override { return {"RF"}; }
    Range getGainRange(int, size_t, const std::string&) const override { return {0, 47}; }
    RangeList getSampleRateRange(int, size_t) const override { return {Range(1e6, 20e6, 1e6)}; }
    RangeList getBandwidthRange(int, size_t) const override { return {Range(1e6, 28e6)}; }
    double getSampleRate(int, size_t) const override { return rate; }
    double getFrequency(int, size_t, const std::string&) const override { return frequency; }

    void setSampleRate(int, size_t, double value) override { note("rate", rate = number("real_rate", value)); }
    void setGain(int, size_t, const std::string& stage, double value) override { note(stage, value); }
    void setBandwidth(int, size_t, double value) override { note("bandwidth", value); }
    void setFrequency(int, size_t, const std::string&, double value, const Kwargs&) override {
        note("frequency", frequency = std::min(value, 6e9));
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
        return 0;
    }
    int deactivateStream(Stream*, int, long long) override { return 0; }

    int readStream(Stream*, void* const* buffers, size_t count, int&, long long&, long timeout_us) override {
        if (const int fault = failure(timeout_us)) return fault;
        if (position - lost_at >= number("lose_every", 1e18)) {
            lost_at = position += 1237;
            if (!number("quietly", 0)) return SOAPY_SDR_OVERFLOW;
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

private:
    Kwargs args;
    double rate = 1e6, frequency = 0;
    size_t position = 0, lost_at = 0;
    std::vector<signed char> air;
    std::ofstream sent;
    Clock::time_point began;

    double number(const std::string& name, double usual) { return args.count(name) ? std::stod(args[name]) : usual; }
    void note(const std::string& name, double value) { std::ofstream(args["log"], std::ios::app) << name << ' ' << value << '\n'; }

    int paced(size_t count) {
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
static Device* make(const Kwargs& args) { return new TestRadio(args); }
static Registry own("ambctest", &find, &make, SOAPY_SDR_ABI_VERSION);
static Registry hackrf("hackrf", &find, &make, SOAPY_SDR_ABI_VERSION);
