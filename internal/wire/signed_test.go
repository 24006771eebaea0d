package wire_test

import (
	"bytes"
	"compress/zlib"
	"crypto/hmac"
	"crypto/sha1"
	"encoding/base64"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/cookie"
	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/internal/wire"
	"github.com/dsauth-go/dsauth/token"
)

var b64 = base64.RawURLEncoding.EncodeToString

// sign follows the format's description, and knows none of its limits.
func sign(namespace, payload string) string {
	key := sha1.Sum([]byte(namespace + "signer" + testkit.Secret))
	mac := hmac.New(sha1.New, key[:])
	mac.Write([]byte(payload))
	return payload + "." + b64(mac.Sum(nil))
}

func deflate(t testing.TB, json string) string {
	var out bytes.Buffer
	z := zlib.NewWriter(&out)
	_, err := z.Write([]byte(json))
	require.NoError(t, err)
	require.NoError(t, z.Close())
	return "." + b64(out.Bytes())
}

// inflatesTo10MiB returns a cookie's payload that is within the limit as sent. It is kept in a
// file, because not every version of Go compresses it that well.
func inflatesTo10MiB(t testing.TB) string {
	packed, err := os.ReadFile("testdata/10MiB.json.zlib")
	require.NoError(t, err)
	z, err := zlib.NewReader(bytes.NewReader(packed))
	require.NoError(t, err)
	size, err := io.Copy(io.Discard, z)
	require.NoError(t, err)
	require.EqualValues(t, 10<<20, size)
	return "." + b64(packed)
}

func codecs(t testing.TB) (*cookie.Codec, *token.Codec) {
	s, err := cookie.NewSigner(testkit.Secret, nil)
	require.NoError(t, err)
	return cookie.NewCodec(s), token.NewCodec(s)
}

func TestLimitsJustUnderAndFarOver(t *testing.T) {
	cookies, _ := codecs(t)
	padded := func(size int) string { return `{"a":{"id":"` + strings.Repeat("x", size-15) + `"}}` }
	nested := func(depth int) string {
		return `{"a":{"id":` + strings.Repeat("[", depth-2) + strings.Repeat("]", depth-2) + `}}`
	}
	for name, c := range map[string]struct{ payload, refusal string }{
		"16 KiB as sent":       {b64([]byte(padded((wire.MaxSize - 28) * 3 / 4))), ""},
		"a byte more":          {b64([]byte(padded((wire.MaxSize-28)*3/4 + 1))), "limit of 16 KiB"},
		"32 MiB as sent":       {strings.Repeat("A", 32<<20), "limit of 16 KiB"},
		"256 KiB inflated":     {deflate(t, padded(wire.MaxInflated)), ""},
		"a byte more inflated": {deflate(t, padded(wire.MaxInflated+1)), "limit of 256 KiB"},
		"10 MiB inflated":      {inflatesTo10MiB(t), "limit of 256 KiB"},
		"32 levels":            {b64([]byte(nested(32))), ""},
		"33 levels":            {b64([]byte(nested(33))), "limit of 32 levels"},
		"100,000 levels":       {deflate(t, nested(100_000)), "limit of 32 levels"},
	} {
		t.Run(name, func(t *testing.T) {
			value := sign("actor", c.payload)
			var err error
			used := testkit.Allocated(func() { _, err = cookies.Verify(value, time.Time{}) })
			assert.Less(t, used, uint64(4<<20))
			if c.refusal == "" {
				assert.NoError(t, err)
			} else {
				assert.ErrorContains(t, err, c.refusal)
			}
		})
	}
}

func TestNothingIsDecodedBeforeTheSignatureIsChecked(t *testing.T) {
	for _, payload := range []string{inflatesTo10MiB(t), "not base64!"} {
		err := wire.NewKey("actor", "another secret").Open(sign("actor", payload), func([]byte) error {
			t.Error("the payload was read")
			return nil
		})
		assert.ErrorIs(t, err, wire.ErrSignature)
	}
}

func TestOnlyLargeValuesAreCompressed(t *testing.T) {
	for size, compressed := range map[int]bool{1023: false, 1024: true} {
		signed, err := wire.NewKey("n", testkit.Secret).Sign(bytes.Repeat([]byte("1"), size))
		require.NoError(t, err)
		assert.Equal(t, compressed, signed[0] == '.')
	}
}

// FuzzSigned signs what the fuzzer makes, so that it reaches the code behind the signature.
func FuzzSigned(f *testing.F) {
	for _, json := range []string{`{"a":{"id":"ann"},"e":"BxIfho","dsid":"GNd2xkzIAAB0ZXN0aW5n"}`, `{"a":7,"t":1790000000,"d":60,"_r":{"a":["vi"]}}`} {
		f.Add(json)
		f.Add(deflate(f, json))
	}
	cookies, tokens := codecs(f)
	now := time.Unix(1790000000, 0)
	f.Fuzz(func(t *testing.T, text string) {
		_, err := cookies.Verify(text+".unsigned", now)
		require.Error(t, err)
		_, err = cookies.Verify(text, now)
		require.Error(t, err)

		for _, payload := range []string{text, b64([]byte(text))} {
			got, err := cookies.Verify(sign("actor", payload), now)
			require.Equal(t, err == nil, len(got.Actor) > 0)

			got, err = tokens.Verify(token.Prefix+sign("token", payload), now, time.Hour)
			require.Equal(t, err == nil, got.Actor.ID() != "")
			if err == nil {
				require.GreaterOrEqual(t, got.Actor["token_expires"], now.Unix())
				require.Subset(t, []string{"id", "token", "token_expires", "_r"}, got.Actor)
			}
		}
	})
}
