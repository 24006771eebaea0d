package cookie_test

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/securecookie"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/cookie"
	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/permissions"
)

var (
	now = time.Unix(1790000000, 500)
	ann = permissions.Actor{"id": "ann"}
)

func signer(t testing.TB, secret string) *cookie.Signer {
	s, err := cookie.NewSigner(secret, testkit.Quiet)
	require.NoError(t, err)
	return s
}

type creator func(*cookie.Codec, permissions.Actor, time.Time, time.Duration) (string, error)

func bothForms(t *testing.T, test func(*testing.T, creator)) {
	t.Run("signed", func(t *testing.T) { test(t, (*cookie.Codec).Create) })
	t.Run("encrypted", func(t *testing.T) { test(t, (*cookie.Codec).CreateEncrypted) })
}

func ExampleCodec() {
	signer, _ := cookie.NewSigner("read this from the environment", nil)
	cookies := cookie.NewCodec(signer)
	now := time.Now()

	value, _ := cookies.Create(permissions.Actor{"id": "ann"}, now, time.Hour)
	credential, _ := cookies.Verify(value, now)
	_, err := cookies.Verify(value, now.Add(2*time.Hour))
	fmt.Println(credential.Actor, err)
	// Output: map[id:ann] cookie: expired
}

func ExampleSigner() {
	signer, _ := cookie.NewSigner("read this from the environment", nil)
	link, _ := signer.Encode("unsubscribe", []int{7, 12})

	var lists []int
	fmt.Println(signer.Decode("unsubscribe", link, &lists), lists)
	fmt.Println(signer.Decode("delete-account", link, &lists))
	// Output:
	// <nil> [7 12]
	// bad signature
}

func TestCookieHoldsThroughItsLastSecond(t *testing.T) {
	bothForms(t, func(t *testing.T, create creator) {
		c := cookie.NewCodec(signer(t, testkit.Secret))
		actor := permissions.Actor{"id": int64(math.MaxInt64), "name": "李 <b>", "tags": []any{1.5, nil, true}}
		value, err := create(c, actor, now, time.Minute)
		require.NoError(t, err)

		got, err := c.Verify(value, now.Add(time.Minute+999*time.Millisecond))
		require.NoError(t, err)
		assert.Equal(t, actor, got.Actor)
		assert.True(t, got.Issued.Equal(now))
		assert.Equal(t, now.Unix()+60, got.Expires.Unix())

		_, err = c.Verify(value, now.Add(61*time.Second))
		assert.ErrorContains(t, err, "expired")
	})
}

func TestCreateRefusesWhatCouldNotBeReadBack(t *testing.T) {
	bothForms(t, func(t *testing.T, create creator) {
		c := cookie.NewCodec(signer(t, testkit.Secret))
		for _, actor := range []permissions.Actor{nil, {}, {"id": "\xff"}, {"id": math.NaN()}, {"f": func() {}}} {
			_, err := create(c, actor, now, 0)
			assert.Error(t, err)
		}
		_, err := create(c, ann, now, -time.Second)
		assert.ErrorContains(t, err, "negative")
	})
}

func TestExpiryAlphabets(t *testing.T) {
	s := signer(t, testkit.Secret)
	verify := func(expiry any, at int64) error {
		value, err := s.Encode("actor", map[string]any{"a": ann, "e": expiry})
		require.NoError(t, err)
		_, err = cookie.NewCodec(s).Verify(value, time.Unix(at, 0))
		return err
	}
	for _, expiry := range []string{"Bjj2ji", "1jjSji"} {
		assert.NoError(t, verify(expiry, 1591903178))
		assert.ErrorContains(t, verify(expiry, 1591903179), "expired")
	}
	for _, expiry := range []any{"", "B!j2ji", "zzzzzzzzzzzz", nil, 1999999999, true} {
		assert.ErrorContains(t, verify(expiry, 0), "unreadable expiry", "%v", expiry)
	}
}

func TestSignatureHasOneSpelling(t *testing.T) {
	c := cookie.NewCodec(signer(t, testkit.Secret))
	value, err := c.Create(ann, now, 0)
	require.NoError(t, err)
	variants := []string{value + "=", value + "\n", " " + value, "." + value, value + "."}
	for i := range value {
		for b := range 128 {
			variants = append(variants, value[:i]+string(rune(b))+value[i+1:])
		}
	}
	for _, variant := range variants {
		_, err := c.Verify(variant, now)
		require.Equal(t, variant == value, err == nil, variant)
	}
}

func TestNewestSecretSignsAndOlderOnesVerify(t *testing.T) {
	bothForms(t, func(t *testing.T, create creator) {
		old, fresh := signer(t, "old"), signer(t, "new")
		before, during, after := cookie.NewCodec(old), cookie.NewCodec(fresh, old), cookie.NewCodec(fresh)
		accepts := func(reader, writer *cookie.Codec) bool {
			value, err := create(writer, ann, now, 0)
			require.NoError(t, err)
			_, err = reader.Verify(value, now)
			return err == nil
		}
		assert.True(t, accepts(during, before))
		assert.True(t, accepts(after, during))
		assert.False(t, accepts(before, during))
		assert.False(t, accepts(after, before))
	})
}

func TestSignerWorksAmongSecurecookieCodecs(t *testing.T) {
	codecs := []securecookie.Codec{securecookie.New([]byte("another key"), nil), signer(t, testkit.Secret)}
	value, err := securecookie.EncodeMulti("cart", map[string]any{"n": 9007199254740993}, codecs[1])
	require.NoError(t, err)
	var got map[string]any
	require.NoError(t, securecookie.DecodeMulti("cart", value, &got, codecs...))
	assert.Equal(t, map[string]any{"n": int64(9007199254740993)}, got)
}

func TestSecrets(t *testing.T) {
	_, err := cookie.NewSigner("", nil)
	require.ErrorContains(t, err, "empty")
	for length, warned := range map[int]bool{15: true, 16: false} {
		var log testkit.Log
		_, err := cookie.NewSigner(strings.Repeat("x", length), log.Logger())
		require.NoError(t, err)
		assert.Equal(t, warned, strings.Contains(log.String(), "under 16 bytes"))
	}
	for secret, warned := range map[string]bool{testkit.Secret: false, testkit.Secret + "\n": true, " " + testkit.Secret: true} {
		var log testkit.Log
		_, err := cookie.NewSigner(secret, log.Logger())
		require.NoError(t, err)
		assert.Equal(t, warned, strings.Contains(log.String(), "white space"))
		assert.NotContains(t, log.String(), testkit.Secret)
	}
}

func TestEachCookieHasItsOwnID(t *testing.T) {
	c := cookie.NewCodec(signer(t, testkit.Secret))
	ids := map[string]bool{}
	for range 3 {
		value, err := c.Create(ann, now, 0)
		require.NoError(t, err)
		credential, err := c.Verify(value, now)
		require.NoError(t, err)
		ids[credential.ID] = true
	}
	assert.Len(t, ids, 3)
}

func FuzzExpiry(f *testing.F) {
	for _, s := range []string{"Bjj2ji", "1jjSji", "BxIfho", "-B", "", "zzzzzzzzzzz", "KzzzzzzzzzZ"} {
		f.Add(s)
	}
	s := signer(f, testkit.Secret)
	c := cookie.NewCodec(s)
	f.Fuzz(func(t *testing.T, expiry string) {
		value, err := s.Encode("actor", map[string]any{"a": ann, "e": expiry})
		if err != nil {
			return
		}
		got, err := c.Verify(value, now)
		if err != nil {
			require.Nil(t, got.Actor)
			return
		}
		require.Regexp(t, `^[A-Za-z0-9]{6,}$`, expiry)
		if !got.Expires.IsZero() {
			_, err = c.Verify(value, got.Expires.Add(time.Second))
			require.ErrorContains(t, err, "expired")
		}
	})
}
