function check_octave(sample)
%CHECK_OCTAVE Exercise the class sysmat on the sample matrix.
load(sample, 'A', 'm', 'x');
near = @(a, b) isequal(size(a), size(b)) && norm(a(:) - b(:)) < 1e-5 * norm(b(:));
F = sysmat(A);
assert(isequal(size(F), size(A)) && isequal(size(F'), size(A')) && size(F, 2) == 1024);
assert(near(F * [x(:), 2 * x(:)], A * [x(:), 2 * x(:)]) && near(F' * m(:), A' * m(:)));
assert(near(m(:)' * F, m(:)' * A) && near(sum(F), full(sum(A))) && near(sum(F, 2), full(sum(A, 2))));
assert(isa(F * single(x(:)), 'single'));

expected = ones(1024, 1);
for i = 1:5
    expected = expected .* (A' * (m(:) ./ max(A * expected, realmin))) ./ sum(A)';
end
assert(near(solve(F, m, 'iterations', 5), expected));
G = sysmat([sample ':A'], 'image', [32 32]);
assert(near(solve(G, m, 'iterations', 5, 'start', ones(32)), reshape(expected, 32, 32)));
store(G, 'sample.smx');
assert(near(sysmat('sample.smx') * x(:), m(:)));

H = sysmat('geometry', 'parallel', 'image', [6 4], 'angles', [0 90], 'bins', 6);
picture = reshape(1:24, 4, 6);
assert(near(H * reshape(picture', [], 1), [sum(picture, 1), 0, flipud(sum(picture, 2))', 0]'));
assert(isequal(size(solve(H, ones(6, 2))), [6 4]));

for attempt = {@() F * ones(3, 1), 'sizes'; @() solve(F, m, 'subset', 2), 'did you mean --subsets'}'
    message = '';
    try
        attempt{1}();
    catch failure
        message = failure.message;
    end
    assert(~isempty(strfind(message, attempt{2})));
end
disp('all is well');
end
