package trace

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/input/table"
)

// Each holds requests at 0, 2 and 62 seconds.
var logSpellings = map[string]string{
	"combined, with commas, a 304 first and an escaped quote": `192.0.2.1 - - [16/Nov/2023:18:17:03 +0000] "GET /map?box=8.1,47.5,9.2 HTTP/1.1" 304 - "-" "curl/8.5.0"
192.0.2.2 - - [16/Nov/2023:18:17:05 +0000] "GET /map?box=8.1,47.1,9.9 HTTP/1.1" 200 1700000000 "-" "x\"y,"
192.0.2.3 - - [16/Nov/2023:18:18:05 +0000] "GET /map?box=8.1,47.9,9.5 HTTP/1.1" 200 512 "-" "Engine/5 (KHTML, like Gecko)"`,
	"proxies and a user's name before the time": `192.0.2.1, 192.0.2.9 - - [16/Nov/2023:18:17:03 +0000] "GET /?a=b,c,d" 200 5
[2001:db8::1] - ann lee [16/Nov/2023:18:17:05 +0000] "GET /?a=1,2,3" 200 5
192.0.2.3 - - [16/Nov/2023:18:18:05 +0000] "-" 400 0`,
	"daylight saving ends":   "[29/Oct/2000:01:59:36 -0700] GET /\n[29/Oct/2000:01:59:38 -0700] GET /\n[29/Oct/2000:01:00:38 -0800] GET /",
	"zones without brackets": "2000-10-29 01:59:36 -0700 GET 200\n2000-10-29 10:59:38 +02:00 GET 200\n2000-10-29 01:00:38 -0800 GET 200",
	"zones by name":          "2000-10-29 01:59:36 PDT GET\n2000-10-29 10:59:38 GMT+2 GET\n2000-10-29 01:00:38 PST GET",
	"noon":                   "11/16/2023 12:59:00 PM a\n11/16/2023 12:59:02 PM b\n11/16/2023 1:00:02 PM c",
	"HAProxy": `Feb  6 12:14:19 lb haproxy[14]: 192.0.2.1:33317 [06/Feb/2009:12:14:14.655] in a/b 10/0/30/69/109 200 2750
Feb  6 12:14:19 lb haproxy[14]: 192.0.2.1:33318 [06/Feb/2009:12:14:16.655] in a/b 10/0/30/69/109 200 2750
Feb  6 12:15:19 lb haproxy[14]: 192.0.2.1:33319 [06/Feb/2009:12:15:16.655] in a/b 10/0/30/69/109 200 2750`,
	"IIS":                    "#Fields: date time cs-uri-query sc-status\n2023-11-16 18:17:03 a=1,5,3 200\n2023-11-16 18:17:05 a=1,6,3 200\n2023-11-16 18:18:05 a=1,7,3 200",
	"Squid":                  "1700158623.25 180 GET /?a=1,5,x\n1700158625.25 9 GET /?a=1,6,x\n1700158685.25 12 GET /?a=1,7,x",
	"Python":                 "2023-11-16 18:17:03,900 INFO got 5, sent\n2023-11-16 18:17:05,900 INFO ok\n2023-11-16 18:18:05,900 INFO ok",
	"logfmt":                 "time=2023-11-16T18:17:03Z msg=\"a, b\"\ntime=\"2023-11-16T18:17:05Z\" msg=c\ntime=2023-11-16T18:18:05Z msg=d",
	"syslog at the new year": "Dec 31 23:59:00 web GET 200\nDec 31 23:59:02 web GET 200\nJan  1 00:00:02 web GET 200",
	"date":                   "Thu Nov 16 18:17:03 UTC 2023 GET\nThu Nov 16 18:17:05 UTC 2023 GET\nThu Nov 16 18:18:05 UTC 2023 GET",
	"compact":                "20231116181703\n20231116181705\n20231116181805",
	"the date apart":         "time,host,date\n23:59:00,a,2023-11-16\n23:59:02,a,2023-11-16\n00:00:02,a,2023-11-17",
	"JSON lines": `{"time_ms": 0, "blocks": [0, 1, 2], "request": {"id": 5, "path": "/a,"}}
{"blocks": [], "time_ms": 2000, "request": {"id": 9}}

{"time_ms":62000,"extra":null}`,
	"nginx's JSON": `{"request_time":"0.005","time_local":"16/Nov/2023:18:17:03 +0000"}
{"request_time":"0.001","time_local":"16/Nov/2023:18:17:05 +0000"}
{"request_time":"0.009","time_local":"16/Nov/2023:18:18:05 +0000"}`,
	"a nested time":      `{"r":{"ts":1700158623.5}} {"r":{"ts":1700158625.5}} {"r":{"ts":1700158685.5}}`,
	"a list of records":  "[\n {\n  \"t\": 0\n },\n {\"t\": 2}, {\"t\": 62}\n]\n",
	"a list of numbers":  "[1.125, 3.125, 63.125]\n",
	"lists, a line each": "[1700158623, 5]\n[1700158625, 5]\n[1700158685, 5]\n",
	"units":              "time,throughput,load,client\nms,kB/s,%,-\n0,5,1,7\n2000,9,1,8\n62000,4,1,2",
	"no units to give":   "time_ms,size\n,-\n0,5\n2000,9\n62000,4",
	"units in brackets":  "time,client\n[ms],[-]\n0,5\n2000,9\n62000,4",
	"units in capitals":  "0 MS\n2 Seconds\n62,000.0 msec",
	"an unnamed index":   ",0\n2023-11-16 18:17:03,5\n2023-11-16 18:17:05,6\n2023-11-16 18:18:05,2",
}

func TestLogsGiveTheirArrivals(t *testing.T) {
	for name, text := range logSpellings {
		got, err := parseArrivals(strings.NewReader(text), table.Options{})
		if want := []time.Duration{0, 2 * time.Second, 62 * time.Second}; err != nil || !slices.Equal(got, want) {
			t.Errorf("%s gives %v, %v", name, got, err)
		}
	}
}

func TestBadLogsAreRefusedAtTheirLine(t *testing.T) {
	const entry = `192.0.2.1 - - [16/Nov/2023:18:17:03 +0000] "GET /" 200 5` + "\n"
	for text, want := range map[string]string{
		entry + entry + "192.0.2.1 - - [16/No":                  "line 3",
		"status\n" + strings.Repeat("200\n", 30):                "two different",
		"{\"t\":1}\n{\"t\":2}\n{\"u\":3}\n":                     "line 3 has nothing in column 1",
		"{\"t\":1}\npanic: oh\n":                                "line 2 is not JSON",
		"{\"t\":1}\n{\"t\":":                                    "JSON is cut short at line 2",
		"[1,\n2,\n3\n":                                          "JSON is cut short at line 3",
		`{"step": 60, "times": [1, 2]}`:                         "a single JSON object",
		"id,when\n1,16. Okt 2023 10:00\n2,16. Okt 2023 10:05\n": `column 2 ("when") holds times such as`,
		"2023-10-29 01:59:00 IST\n2023-10-29 01:00:00 GMT\n":    "line 2: \"2023-10-29 01:00:00 GMT\" is in another time zone",
	} {
		if got, err := parseArrivals(strings.NewReader(text), table.Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, %v; want an error with %q", text, got, err, want)
		}
	}
	if got, err := parseRates(strings.NewReader("time,rate\n16. Okt 10:00,5\n16. Okt 10:05,7\n"), table.Options{}); err == nil {
		t.Errorf("times that cannot be read give %v", got)
	}
}

func TestADamagedFirstRowIsNotAHeader(t *testing.T) {
	for _, text := range []string{
		"path,cpu_ms\n/a,\n/a,5.5\n/a,6.5\n", "cpu_ms,path\n,/a\n5.5,/a\n6.5,/a\n", "cpu_ms,status\n,200\n5.5,200\n6.5,200\n",
		"path,cpu_ms\n/b,N/A\n/a,5.5\n/a,6.5\n", "path,cpu_ms\n/a,oops\n/a,5.5\n/a,6.5\n", "cpu_ms,status\nslow,500\n# again\n,200\n5.5,200\n6.5,200\n7.5,200\n",
	} {
		if got, err := ParseSamples(strings.NewReader(text), table.Options{}); err == nil || !strings.Contains(err.Error(), "line 2") {
			t.Errorf("%q gives %v, %v", text, got, err)
		}
	}
}

func TestUnitsAreNotMisread(t *testing.T) {
	for text, want := range map[string]string{"cpu (?s)\n5\n": "no unit", "cpu (\ufffds)\n5\n": "no unit", "cpu\tn\n950 ms\t1\n1,234 ms\t1\n": "--decimal-mark"} {
		if got, err := ParseSamples(strings.NewReader(text), table.Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, %v", text, got, err)
		}
	}
	got, err := ParseSamples(strings.NewReader("a;b\nms;us\n1;950\n2;1,5\n"), table.Options{Column: "b"})
	if !slices.Equal(got, []time.Duration{950_000, 1500}) {
		t.Errorf("a column chosen above a row of units gives %v, %v", got, err)
	}
}
