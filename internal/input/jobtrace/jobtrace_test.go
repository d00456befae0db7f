package jobtrace

import (
	"bytes"
	"compress/gzip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/analytics/waiting"
	"github.com/rtdstune/rtdstune/internal/input/table"
	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

// twoJobs is what each of the samples holds, once its times count from the first job.
var twoJobs = []waiting.Job{
	{Runtime: 26 * time.Hour, Cores: 4, MemoryGiB: 8},
	{Submit: 90 * time.Second, Runtime: time.Minute, Cores: 1, MemoryGiB: 0.5},
}

var samples = []struct {
	name, text, column, skipped string
}{
	{name: "swf", skipped: "job step 1 (first on line 3), no cores 1 (first on line 6), no run time 1 (first on line 4), unreadable 1 (first on line 7)", text: `; Version: 2.2
 1  10 -1 93600  4 -1 -1      4 -1 2097152 1 1 1 -1 -1 -1 -1 -1
 1  10 -1 600    4 -1 -1      4 -1 2097152 2 1 1 -1 -1 -1 -1 -1
 2  20 -1 -1     4 -1 -1      4 -1 -1      5 1 1 -1 -1 -1 -1 -1
 3 100 -1 60    -1 -1 524288  1 -1 -1      1 1 1 -1 -1 -1 -1 -1
 4 110 -1 60    -1 -1 -1     -1 -1 -1      1 1 1 -1 -1 -1 -1 -1
 5 120 -1 60 1`},
	{name: "sacct --parsable", skipped: "job step 1 (first on line 3), no run time 1 (first on line 6), unfinished 1 (first on line 5)", text: `JobID|Submit|Elapsed|State|NCPUS|NNodes|ReqMem|JobName|
8|2024-03-01T10:01:30|01:00|FAILED|1|1|512Mc|"a|b|
8.batch|2024-03-01T10:01:30|00:01:00|FAILED|1|1||batch|
7|2024-03-01T10:00:00|1-02:00:00|CANCELLED by 5|4|2|4Gn|x|
9|2024-03-01T10:02:00|00:00:10|RUNNING|1|1|1G|x|
10|2024-03-01T10:02:00|00:00:00|CANCELLED|1|1|1G|x|
JobID|Submit|Elapsed|State|NCPUS|NNodes|ReqMem|JobName|`},
	{name: "sacct in columns", text: `JobID         Partition              Submit    Elapsed  AllocCPUS     ReqMem
------------ ---------- ------------------- ---------- ---------- ----------
7                       2024-03-01T10:00:00 1-02:00:00          4         8G
8                 debug 2024-03-01T10:01:30   00:01:00          1       512M`},
	{name: "sacct with no header", text: `7|7|c|p|q|a|g|1|u|1|2024-03-01T10:00:00|Unknown|2024-03-01T10:00:00|2024-03-02T12:00:00|1-02:00:00|0:0|COMPLETED|1|4|4|2147485696Mn|||1-06:00:00|n1|a|b
8|8|c|p|q|a|g|1|u|1|2024-03-01T10:01:30|Unknown|2024-03-01T10:01:30|2024-03-01T10:02:30|00:01:00|0:0|COMPLETED|1|1|1|1Mn||cpu=1,mem=0.50G|1-06:00:00|n1|b`},
	{name: "csv", skipped: "no submit time 1 (first on line 4), unreadable 1 (first on line 3)", text: "submit,runtime,cores,memory\n5,93600,4,8\nsoon,oops,1,1\n,3,1,1\n95,60,1,0.5"},
	{name: "sacct saved as CSV", skipped: "job step 1 (first on line 3)", text: "jobid, submit, elapsed, state, ncpus, reqmem\n7, 0, 1-02:00:00, FAILED, 4, 8G\n7.0, 0, 01:00, FAILED, 4,\n8, 90, 01:00, FAILED, 1, 512"},
	{name: "a bad first row", skipped: "no submit time 2 (first on line 2)", text: "submit,runtime,cores,memory\nUnknown,600,1,4\n,600,1,4\n5,93600,4,8\n95,60,1,0.5\n"},
	{name: "sacct in small letters", skipped: "unfinished 1 (first on line 4)", text: "jobid|submit|elapsed|state|ncpus|reqmem\n7|0|1-02:00:00|failed|4|2gc\n8|90|01:00|failed|1|512MC\n9|95|01:00|running|1|1g"},
	{name: "JSON lines", text: `{"submit":0,"runtime":93600,"cores":4,"memory":8}` + "\n" + `{"submit":90,"runtime":60,"cores":1,"memory":0.5}`},
	{name: "csv with no header", text: "0,93600,4,8\n90,60,1,0.5"},
	{name: "units in names", text: "Jobs in March\n\nArrival (ms);Duration (min);CPUs;Memory (MB)\n0;1560;4;8192,0\n90000;1;1;512,0"},
	{name: "units in cells", text: "time,duration,cores,mem\n2024-03-01 10:00:00,26:00:00,4,8GiB\n2024-03-01 10:01:30,1m,1,512 MB"},
	{name: "start and end", text: "start\tend\tcores\tmemory_gb\n03/13/2024 10:00:00\t03/14/2024 12:00:00\t4\t8\n03/13/2024 10:01:30\t03/13/2024 10:02:30\t1\t0.5"},
	{name: "thousands", text: "submit,runtime,cores,memory\n0,\"93,600\",4,8\n90,60.0,1,0.5"},
	{name: "chosen columns", column: "submit=when, runtime=1", text: "took,when,cores,memory\n93600,0,4,8\n60,90,1,0.5"},
}

func collect(file *File) (jobs []waiting.Job, err error) {
	for job, err := range file.Jobs {
		if err != nil {
			return nil, err
		}
		jobs = append(jobs, job)
	}
	return jobs, nil
}

func fileOf(t *testing.T, content string) *File {
	t.Helper()
	path := filepath.Join(t.TempDir(), "trace")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return &File{Path: path}
}

func TestEveryFormatGivesTheSameJobs(t *testing.T) {
	for _, sample := range samples {
		var packed bytes.Buffer
		packer := gzip.NewWriter(&packed)
		_, _ = packer.Write([]byte("\ufeff" + strings.ReplaceAll(sample.text, "\n", "\r\n")))
		packer.Close()
		for _, content := range []string{sample.text, packed.String()} {
			file := fileOf(t, content)
			file.Options.Column = sample.column
			jobs, err := collect(file)
			for i := len(jobs) - 1; i >= 0; i-- {
				jobs[i].Submit -= jobs[0].Submit
			}
			if skipped := strings.TrimSuffix(Describe(file.Skipped), "none"); err != nil || !reflect.DeepEqual(jobs, twoJobs) || skipped != sample.skipped {
				t.Errorf("%s: %v, %+v, skipped %s", sample.name, err, jobs, skipped)
			}
		}
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"; only a header\n":                       "there are no jobs",
		"submit,runtime\n45365.4167,5\n":          "a spreadsheet's date",
		"a,b\n1,2\n":                              "--column submit=NAME",
		"JobID|State\n1|FAILED\n":                 "sacct -aXP",
		"submit,runtime\n1,0\n":                   "no run time 1 (first on line 2)",
		"submit,runtime\n1700000000000,5\n":       "out of range 1",
		"submit,runtime\n01/02/2024 10:00,5\n":    "the day or the month first",
		"submit,runtime\n1,\"1,234\"\n2,7\n3,9\n": "--decimal-mark",
	} {
		if _, err := collect(fileOf(t, text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", text, err, want)
		}
	}
}

func TestSorterHoldsABoundedWindow(t *testing.T) {
	var latest time.Duration
	s := sorter{yield: func(job waiting.Job, _ error) bool {
		inOrder := job.Submit >= latest
		latest = job.Submit
		return inOrder
	}}
	for i := range 3 * sortWindow {
		if err := s.add(waiting.Job{Submit: time.Duration((i + 1) ^ 6)}, i); err != nil || len(s.held) >= 2*sortWindow {
			t.Fatalf("job %d: %v, with %d held", i, err, len(s.held))
		}
	}
	if err := s.add(waiting.Job{}, 7); err == nil || !strings.Contains(err.Error(), "line 7") {
		t.Errorf("a job from before the window: %v", err)
	}
}

func TestSizes(t *testing.T) {
	sizes, err := parseSizes(strings.NewReader("name,vCPUs,Memory (GiB),price\nsmall,2,8,0.096\nbig,64,256,3.072\n"), table.Options{})
	if want := []waiting.Size{{Cores: 2, MemoryGiB: 8, Price: 0.096}, {Cores: 64, MemoryGiB: 256, Price: 3.072}}; err != nil || !reflect.DeepEqual(sizes, want) {
		t.Errorf("%v, %v", sizes, err)
	}
	if _, err := parseSizes(strings.NewReader("cores,price\n2,1\n4,free\n8,4\n"), table.Options{}); err == nil || !strings.Contains(err.Error(), "line 3") {
		t.Errorf("a bad price: %v", err)
	}
}

// The counts were checked with awk.
func TestPublicTraces(t *testing.T) {
	for name, want := range map[string][2]int{
		"NASA-iPSC-1993-3.1-cln.swf": {18239, 173}, "HPC2N-2002-head.swf": {3170, 25},
		"LCG-2005.swf.gz": {188041, 521}, "xdmod-phillips.sacct": {4285, 261},
	} {
		file := &File{Path: testenv.PublicData(t, "batch/"+name)}
		jobs, err := collect(file)
		if skipped := file.Skipped[NoRuntime].Rows; err != nil || [2]int{len(jobs) + skipped, skipped} != want {
			t.Errorf("%s: %v, %d jobs, skipped %s", name, err, len(jobs), Describe(file.Skipped))
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, sample := range samples {
		f.Add(sample.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = parseSizes(strings.NewReader(text), table.Options{})
		latest := time.Duration(-1 << 63)
		_ = new(File).read(strings.NewReader(text), func(job waiting.Job, _ error) bool {
			if job.Submit < latest || job.Runtime <= 0 || job.Cores < 1 || !(job.MemoryGiB >= 0) {
				t.Fatalf("yielded %+v", job)
			}
			latest = job.Submit
			return true
		})
	})
}
