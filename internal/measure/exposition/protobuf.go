package exposition

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	dto "github.com/prometheus/client_model/go"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

// largestMessage is below the page's limit, because decoding takes many times a message's size.
const largestMessage = 4 << 20

var errNotProtobuf = errors.New("the page is not in the protocol buffer format that its Content-Type names")

// readProtobuf does its own framing, since the library's decoder allocates any length announced.
func (c *collector) readProtobuf(body *bufio.Reader) error {
	var message []byte
	for {
		size, err := binary.ReadUvarint(body)
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case size > MaxBytes:
			return errPageTooLarge
		}
		message = slices.Grow(message[:0], int(size))[:size]
		if _, err := io.ReadFull(body, message); err != nil {
			return err
		}
		if err := c.addMessage(message); err != nil {
			return err
		}
	}
}

func (c *collector) addMessage(message []byte) error {
	family, err := headOf(message)
	if err != nil {
		return err
	}
	name := family.GetName()
	c.describe(name, Family{Kind(strings.ToLower(family.GetType().String())), family.GetUnit()})
	if c.roleOf(name) == unrelated && c.roleOf(name+"_count") == unrelated {
		return nil
	}
	if len(message) > largestMessage {
		return fmt.Errorf("%s is past the limit of %d MiB for one metric", c.Metric, largestMessage>>20)
	}
	if proto.Unmarshal(message, family) != nil {
		return errNotProtobuf
	}
	for _, metric := range family.GetMetric() {
		if err := c.addMetric(name, metric); err != nil {
			return err
		}
	}
	return nil
}

// headOf decodes a family without its series.
func headOf(message []byte) (*dto.MetricFamily, error) {
	const seriesField = 4
	var head []byte
	for len(message) > 0 {
		field, _, size := protowire.ConsumeField(message)
		if size < 0 {
			return nil, errNotProtobuf
		}
		if field != seriesField {
			head = append(head, message[:size]...)
		}
		message = message[size:]
	}
	family := new(dto.MetricFamily)
	if proto.Unmarshal(head, family) != nil {
		return nil, errNotProtobuf
	}
	return family, nil
}

func (c *collector) addMetric(name string, metric *dto.Metric) error {
	histogram := metric.GetHistogram()
	value := metric.GetCounter().GetValue() + metric.GetGauge().GetValue() + metric.GetUntyped().GetValue()
	if histogram != nil || metric.GetSummary() != nil {
		name += "_count"
		value = float64(histogram.GetSampleCount()+metric.GetSummary().GetSampleCount()) + histogram.GetSampleCountFloat()
	}
	part := c.roleOf(name)
	if part == unrelated {
		return nil
	}
	if err := c.add(part, metric.GetLabel(), value); err != nil || !c.Histogram || histogram == nil {
		return err
	}
	series, err := c.series(labelsOf(metric.GetLabel()))
	if series == nil {
		return err
	}
	series.Sum = histogram.GetSampleSum()
	if histogram.Schema != nil {
		series.addNative(histogram)
		return nil
	}
	for _, bucket := range histogram.GetBucket() {
		if !math.IsNaN(bucket.GetUpperBound()) {
			series.addCumulative(bucket.GetUpperBound(), float64(bucket.GetCumulativeCount())+bucket.GetCumulativeCountFloat())
		}
	}
	return nil
}

// addNative unpacks a native histogram. Its bucket i ends at 2^(i / 2^schema), spans say which
// buckets are present, and each whole count is given as its difference from the one before.
func (s *Series) addNative(histogram *dto.Histogram) {
	s.addSparse(0, 0, float64(histogram.GetZeroCount())+histogram.GetZeroCountFloat())
	counts := histogram.GetPositiveCount()
	running := int64(0)
	for _, delta := range histogram.GetPositiveDelta() {
		running += delta
		counts = append(counts, float64(running))
	}
	width, index := math.Exp2(-float64(min(max(histogram.GetSchema(), -9), 52))), 0.0
	for _, span := range histogram.GetPositiveSpan() {
		index += float64(span.GetOffset())
		for range min(int64(span.GetLength()), int64(len(counts))) {
			s.addSparse(math.Exp2((index-1)*width), math.Exp2(index*width), counts[0])
			counts, index = counts[1:], index+1
		}
	}
}
