package table

import (
	"math"
	"strconv"
	"strings"
)

// number is a decimal, in two parts so that an epoch time keeps its nanoseconds.
type number struct {
	whole    int64
	fraction float64
	// decimalMark is '.' or ',' if the spelling shows which of them it is.
	decimalMark byte
	// doubtful is the mark in a number such as 1,234, which was read as a decimal mark but may
	// separate thousands.
	doubtful byte
}

var tidyNumber = strings.NewReplacer("\u2212", "-", "\u00a0", " ", "\u202f", " ", "\u2009", " ", "'", " ", "\u2019", " ", "_", " ")

func startsLikeValue(cell string) bool {
	cell = strings.TrimLeft(cell, "+-.,\u2212")
	return cell != "" && cell[0] >= '0' && cell[0] <= '9'
}

func parseNumber(cell string) (number, bool) {
	const longest = 64
	if len(cell) > longest || !startsLikeValue(cell) {
		return number{}, false
	}
	if strings.ContainsFunc(cell, func(r rune) bool { return r > '9' || r == '\'' }) {
		cell = tidyNumber.Replace(cell)
	}
	digits, exponent := cell, ""
	if at := strings.IndexAny(cell, "eE"); at >= 0 {
		digits, exponent = cell[:at], cell[at:]
	}
	digits, negative := strings.CutPrefix(digits, "-")
	if !negative {
		digits = strings.TrimPrefix(digits, "+")
	}
	n, whole, fraction, ok := splitAtMark(digits)
	if !ok {
		return number{}, false
	}
	var err error
	if n.whole, err = strconv.ParseInt(whole, 10, 64); err == nil && exponent == "" {
		if fraction != "" {
			n.fraction, err = strconv.ParseFloat("."+fraction, 64)
		}
	} else {
		n.fraction, err = strconv.ParseFloat(whole+"."+fraction+exponent, 64)
		n.whole, n.doubtful = 0, 0
		if n.fraction < math.MaxInt64 {
			n.whole = int64(n.fraction)
			n.fraction -= float64(n.whole)
		}
	}
	if negative {
		n.whole, n.fraction = -n.whole, -n.fraction
	}
	return n, err == nil
}

// splitAtMark returns the digits on each side of the decimal mark, and what the marks show.
func splitAtMark(digits string) (n number, whole, fraction string, ok bool) {
	whole = digits
	if at := strings.LastIndexAny(digits, ".,"); at >= 0 {
		mark := digits[at]
		if strings.IndexByte(digits, mark) < at {
			n.decimalMark = '.' + ',' - mark // a mark that repeats separates thousands
		} else {
			whole, fraction, n.decimalMark = digits[:at], digits[at+1:], mark
		}
		if len(fraction) == 3 && at >= 1 && at <= 3 && digits[0] != '0' {
			n.decimalMark, n.doubtful = 0, mark
		}
	}
	if at := strings.IndexAny(whole, "., "); at >= 0 {
		groups := strings.Split(whole, whole[at:at+1])
		for i, group := range groups {
			if len(group) > 3 || len(group) < 3 && i > 0 || group == "" {
				return n, "", "", false
			}
		}
		whole = strings.Join(groups, "")
	}
	if whole == "" {
		whole = "0"
	}
	return n, whole, fraction, allDigits(whole) && allDigits(fraction)
}

func allDigits(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r < '0' || r > '9' })
}
