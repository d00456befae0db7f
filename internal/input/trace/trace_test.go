package trace

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/rtdstune/rtdstune/internal/input/table"
	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

const ms = time.Millisecond

var arrivalSpellings = []string{
	"0\n1.5\n62.025\n",
	"time\n62.025\n0\n1.5",
	"```\n０\n１.５\n62.025\n```\n",
	"0s\n1500ms\n1m2.025s\n",
	"time_ms\n1000\n2500\n63025\n",
	"Export of 2024-01-31\n\n# made by hand\nt;size\n;\n0;1\n1,5;2\n\n62,025;3\nTotal;6\n",
	"sep=;\nid;time\n1;0\n2;1,5\n3;62,025\n",
	"0,000\n1,500\n62,025\n",
	"time\n0\n1,5\n62,025\n",
	",offset\n0,0\n1,1.5\n2,62.025\n",
	"1700158623\n1700158624.5\n1700158685.025\n",
	"a,b\n5,1700158623000\n9,1700158624500\n2,1700158685025\n",
	"1700158623000000000\n1700158624500000000\n1700158685025000000\n",
	"\"1,700,158,623.0\"\n\"1,700,158,624.5\"\n\"1,700,158,685.025\"\n",
	"Created,2024-01-31\nTIMESTAMP,Tokens\n2023-11-16 18:17:03.0000000,4\n2023-11-16 18:17:04.5,3\nTIMESTAMP,Tokens\n2023-11-16 18:18:05.025,1\n",
	"2023-11-16T18:17:03Z\n2023-11-16T19:17:04.5+01:00\n2023-11-16t18:18:05.025z\n",
	"2023-11-16 18:17:03,000\n2023-11-16 18:17:04,500\n2023-11-16 18:18:05,025\n",
	"16.11.2023 18:17:03\t1\n16.11.2023 18:17:04,5\t2\n16.11.2023 18:18:05,025\t3\n",
	"11/12/2023 11:59:00 PM\n11/12/2023 11:59:01.5 PM\n11/13/2023 12:00:02.025 AM\n",
	"01/02/2024 10:00:00\n01/02/2024 10:00:01.5\n01/02/2024 10:01:02.025\n",
	"[16/Nov/2023:18:17:03 +0000]\n[16/Nov/2023:18:17:04.5 +0000]\n[16/Nov/2023:18:18:05.025 +0000]\n",
	"Thu, 16 Nov 2023 18:17:03 GMT\nThu, 16 Nov 2023 18:17:04.5 GMT\nThu, 16 Nov 2023 18:18:05.025 GMT\n",
	"date,time,path\n2023-11-16,23:59:00,\"/a,\nb\"\n2023-11-16,23:59:01.5,5\" disk\n2023-11-17,00:00:02.025,/\n",
	"23:59:00\n23:59:01.5\n00:00:02.025\n",
	"2023-11-16 18:17:03 GET 200\n2023-11-16  18:17:04.5 GET 200\n2023-11-16 18:18:05.025 PUT 500 # slow\n",
	"time,size\nms,\n0,1\n1500,1\n62025,1\n",
}

func TestEverySpellingGivesTheSameArrivals(t *testing.T) {
	for _, text := range arrivalSpellings {
		got, err := parseArrivals(strings.NewReader(text), table.Options{})
		if want := []time.Duration{0, 1500 * ms, 62025 * ms}; err != nil || !slices.Equal(got, want) {
			t.Errorf("%q gives %v, %v", text, got, err)
		}
	}
}

func TestAmbiguousOrBadArrivalsAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		"":                                     "no data",
		"hello\nworld\n":                       "no number or time",
		"5\n5\n":                               "two different",
		"1,5\n2,25\n7,75\n":                    "line 1: \"1,5\" may be one value",
		"a,b\n1.5,2\n2.5,9\n":                  "choose one of 1 (\"a\"), 2 (\"b\")",
		"1\n2\nx\n4\n":                         "line 3: \"x\" is not a number",
		"45246.5\n45246.75\n":                  "--unit 24h",
		"1x\n2\n3\n":                           "line 1: \"1x\"",
		"NaN\n2\n3\n":                          "line 1: \"NaN\"",
		"1\n#N/A\n3\n":                         "line 2",
		"1.5\n2.5\n3,5\n":                      "line 3",
		"1\n1e99\n":                            "lines 1 and 2 are over 50 years apart",
		"n,t\n1,1\n2,\n3,3\n":                  "line 3 has nothing in column 2",
		"t,s\n1,\"a\n2,b\n":                    "line 2 opens a quote",
		"t;n\n950;1\n1.234;1\n":                "line 3: the '.' in \"1.234\"",
		"01/02/2024 10:00\n01/03/2024 10:00\n": "line 1: \"01/02/2024 10:00\" may have the day or the month first",
		"13/02/2024 10:00\n02/14/2024 10:00\n": "different orders",
		strings.Repeat("0.3\n0.1\n0.7\n", 10):  "from line 2 on, the numbers are in no order",
		"2024-01-31 10:00\n2024-02-31 10:00\n": "line 2",
	} {
		if got, err := parseArrivals(strings.NewReader(text), table.Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, %v; want an error with %q", text, got, err, want)
		}
	}
}

func TestOptionsSettleWhatTheFileCannot(t *testing.T) {
	for _, c := range []struct {
		text    string
		options table.Options
		want    []time.Duration
	}{
		{"1,5\n2,25\n", table.Options{DecimalMark: ',', Unit: ms}, []time.Duration{1500_000, 2250_000}},
		{"1,5\n2,25\n", table.Options{Column: "2", Unit: ms}, []time.Duration{5 * ms, 25 * ms}},
		{"A,B\n1,2\n", table.Options{Column: "b", Unit: 100 * ms}, []time.Duration{200 * ms}},
		{"us\n950\n\"1,234\"\n", table.Options{DecimalMark: '.'}, []time.Duration{950_000, 1234_000}},
		{"n;cpuMs\n7;1.234\n9;2.000,5\n", table.Options{}, []time.Duration{1234 * ms, 2000_500_000}},
		{"ms\n-0.1\n" + strings.Repeat("1\n", 200), table.Options{}, append([]time.Duration{0}, slices.Repeat([]time.Duration{ms}, 200)...)},
		{"# latency (µs)\n1 234\n8.5e2\n", table.Options{}, []time.Duration{1234_000, 850_000}},
	} {
		if got, err := ParseSamples(strings.NewReader(c.text), c.options); err != nil || !slices.Equal(got, c.want) {
			t.Errorf("%q gives %v, %v; want %v", c.text, got, err, c.want)
		}
	}
	for text, want := range map[string]string{"8.5\n": "no unit", "ms\n1\n-2\n": "line 3", "units of 100 ms\n1\n": "no unit"} {
		if _, err := ParseSamples(strings.NewReader(text), table.Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", text, err, want)
		}
	}
}

func TestRates(t *testing.T) {
	bySecond := []Step{{time.Second, 120}, {time.Second, 0}, {time.Second, 60}}
	byMinute := []Step{{time.Minute, 120}, {2 * time.Minute, 0}, {time.Minute, 60}}
	for text, want := range map[string][]Step{
		"120\n0\n60\n":                                  bySecond,
		"requests per second\n120\n0\n60\n":             bySecond,
		"0,120\n1,0\n2,60\n":                            bySecond,
		"id,rps\n1,120\n2,0\n3,60\n":                    bySecond,
		"minute;rpm\n0;7200\n1;0\n3;3600\n":             byMinute,
		"time,count\n0,7200\n180,3600\n60,0\n":          byMinute,
		"1700000000 120\n1700000060 0\n1700000180 60\n": byMinute,
		"2014-04-10 00:04:00,120\n2014-04-10 00:05:00,0\n2014-04-10 00:07:00,60\n":                  byMinute,
		"timestamp,value\n2014-04-10 00:04,120.0\n2014-04-10 00:05,0.0\n2014-04-10 00:07:00,60.0\n": byMinute,
	} {
		if got, err := parseRates(strings.NewReader(text), table.Options{}); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gives %v, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		"1\n-2\n": "line 2: the rate -2", "t,v\n1,1\n1,2\n": "lines 2 and 3 have the same time", "2024-01-31\n": "could hold the rates",
		"time,rate\n0,\n1,20\n2,5\n": "line 2 has nothing in column 2", "time,rate\n0,\n1,\n": "could hold the rates", "n/a\n1\n2\n": "line 1",
	} {
		if _, err := parseRates(strings.NewReader(text), table.Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", text, err, want)
		}
	}
}

func TestSamplesSurviveAnyDressing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) time.Duration {
			return time.Duration(rapid.Int64Range(0, 5e9).Draw(t, "ns"))
		}), 1, 30).Draw(t, "samples")
		delimiter := rapid.SampledFrom([]string{",", ";", "\t", "|"}).Draw(t, "delimiter")
		mark := rapid.SampledFrom([]string{".", ","}).Draw(t, "mark")
		quotes := rapid.SampledFrom([]string{"", `"`}).Draw(t, "quotes")
		if mark == delimiter {
			quotes = `"`
		}
		text := rapid.SampledFrom([]string{"", "Run 7, second try\n\n", "# note\n"}).Draw(t, "title") + "name" + delimiter + "cpu_ms\n"
		for _, sample := range want {
			text += fmt.Sprintf("get%s%s%d%s%06d%s\n", delimiter, quotes, sample/ms, mark, sample%ms, quotes)
			text += rapid.SampledFrom([]string{"", "\n", delimiter + "\n", "# 5\n"}).Draw(t, "filler")
		}
		if got, err := ParseSamples(strings.NewReader(text), table.Options{}); err != nil || !slices.Equal(got, want) {
			t.Fatalf("%q gives %v, %v", text, got, err)
		}
	})
}

func TestPublicTraces(t *testing.T) {
	arrivals, err := ReadArrivals(testenv.PublicData(t, "arrivals/azure-llm-2023-code.csv"), table.Options{})
	if err != nil || len(arrivals) != 8819 || arrivals[1] != 52*ms {
		t.Errorf("%d arrivals, %v", len(arrivals), err)
	}
	steps, err := ReadRates(testenv.PublicData(t, "rate/nab-aws-elb-requests.csv"), table.Options{})
	if err != nil || len(steps) != 4032 || steps[0] != (Step{5 * time.Minute, 94}) {
		t.Errorf("%d steps, %v", len(steps), err)
	}
}

func FuzzReaders(f *testing.F) {
	for _, text := range arrivalSpellings {
		f.Add(text)
	}
	for _, text := range logSpellings {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if arrivals, err := parseArrivals(strings.NewReader(text), table.Options{}); err == nil && (arrivals[0] != 0 || !slices.IsSorted(arrivals)) {
			t.Errorf("arrivals %v", arrivals)
		}
		steps, _ := parseRates(strings.NewReader(text), table.Options{})
		if slices.ContainsFunc(steps, func(s Step) bool { return s.Duration <= 0 || !(s.Rate >= 0) }) {
			t.Errorf("steps %v", steps)
		}
		if samples, err := ParseSamples(strings.NewReader(text), table.Options{Unit: ms}); err == nil && slices.Min(samples) < 0 {
			t.Errorf("samples %v", samples)
		}
	})
}
