package setup

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/rtdstune/rtdstune/internal/report/status"
)

// questions is a talk with the operator.
type questions struct {
	// answers is nil if there is nobody to ask.
	answers *bufio.Scanner
	out     io.Writer
}

func newQuestions(answers io.Reader, out io.Writer) *questions {
	if answers == nil {
		return &questions{}
	}
	return &questions{bufio.NewScanner(answers), out}
}

// ask repeats a question until accept takes the answer. An empty answer, or none, leaves the default.
func (q *questions) ask(ctx context.Context, question string, accept func(answer string) error) error {
	for q.answers != nil {
		fmt.Fprint(q.out, status.Printable(question), " ")
		// A read from a terminal cannot be cancelled, and Ctrl-C must not wait for Enter.
		answered := make(chan bool, 1)
		go func() { answered <- q.answers.Scan() }()
		select {
		case <-ctx.Done():
			return ctx.Err()
		case more := <-answered:
			if !more {
				fmt.Fprintln(q.out)
				return badChoice("the input ended before the last question was answered")
			}
		}
		answer := strings.TrimSpace(q.answers.Text())
		if answer == "" {
			break
		}
		err := accept(answer)
		if err == nil {
			break
		}
		fmt.Fprintln(q.out, status.Printable(err.Error()))
	}
	return nil
}
