package baseconv_test

import (
	"fmt"
	"math"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/dsauth-go/dsauth/baseconv"
	"github.com/dsauth-go/dsauth/internal/testkit"
)

func Example() {
	fmt.Println(baseconv.Base62.Encode(1591903178))
	fmt.Println(baseconv.Base62Legacy.Decode("1jjSji"))
	// Output:
	// Bjj2ji
	// 1591903178 <nil>
}

func TestEveryNumberComesBack(t *testing.T) {
	greek, err := baseconv.New("αβγ")
	require.NoError(t, err)
	testkit.Property(t, func(t *rapid.T) {
		n := rapid.OneOf(rapid.Int64(), rapid.SampledFrom([]int64{0, math.MinInt64, math.MaxInt64})).Draw(t, "n")
		for _, a := range []baseconv.Alphabet{baseconv.Base62, baseconv.Base62Legacy, greek} {
			got, err := a.Decode(a.Encode(n))
			require.NoError(t, err)
			require.Equal(t, n, got)
		}
	})
}

func TestDecodeRefusesBadNumbers(t *testing.T) {
	decimal, err := baseconv.New("0123456789")
	require.NoError(t, err)
	for text, want := range map[string]error{
		"": baseconv.ErrSyntax, "-": baseconv.ErrSyntax, "--1": baseconv.ErrSyntax, "1 1": baseconv.ErrSyntax,
		"+1": baseconv.ErrSyntax, "\xff": baseconv.ErrSyntax,
		"9223372036854775808": baseconv.ErrRange, "-9223372036854775809": baseconv.ErrRange,
		"18446744073709551617": baseconv.ErrRange,
	} {
		_, err := decimal.Decode(text)
		assert.ErrorIs(t, err, want, "%q", text)
	}
}

func TestNewRefusesAmbiguousAlphabets(t *testing.T) {
	for digits, want := range map[string]string{"": "two digits", "a": "two digits", "aba": "twice", "a-b": "sign", "ab\xff": "UTF-8"} {
		_, err := baseconv.New(digits)
		assert.ErrorContains(t, err, want)
	}
}

func FuzzDecode(f *testing.F) {
	for _, s := range []string{"0", "-17", "9223372036854775807", "-9223372036854775808", "9223372036854775808", "x"} {
		f.Add(s)
	}
	decimal, err := baseconv.New("0123456789")
	require.NoError(f, err)
	f.Fuzz(func(t *testing.T, s string) {
		got, err := decimal.Decode(s)
		want, wantErr := strconv.ParseInt(s, 10, 64)
		if wantErr != nil || s[0] == '+' {
			require.Error(t, err)
			return
		}
		require.NoError(t, err)
		require.Equal(t, want, got)
	})
}
